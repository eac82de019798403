package tieredmysql

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mysql-org/go-mysql/client"
	"github.com/go-mysql-org/go-mysql/mysql"
	sqldriver "github.com/go-sql-driver/mysql"
)

// silenceLimit is how long a server may say nothing before its connection is given up.
const silenceLimit = 5 * time.Second

// parseDSN does not pass on the parser's error, which can quote part of a password.
func parseDSN(dsn string) (*sqldriver.Config, error) {
	if dsn == "" { // which the parser takes for this machine's server
		return nil, errors.New("the DSN is empty")
	}
	config, err := sqldriver.ParseDSN(dsn)
	if err != nil {
		return nil, errors.New("the DSN is not one that go-sql-driver/mysql takes, such as user:password@tcp(host:3306)/database")
	}
	switch config.Net {
	case "tcp", "tcp4", "tcp6", "unix":
		return config, nil
	}
	return nil, errors.New("the DSN's network must be tcp or unix, as in user:password@tcp(host:3306)/database")
}

// A conn is one session. It never reconnects, so all its answers come from one
// run of one server. Its queries take turns.
type conn struct {
	client *client.Conn
	socket net.Conn
	turn   sync.Mutex
}

func connect(ctx context.Context, config *sqldriver.Config) (*conn, error) {
	c, err := handshake(ctx, config)
	if err != nil && config.AllowFallbackToPlaintext && strings.Contains(err.Error(), "does not support TLS") {
		plain := config.Clone()
		plain.TLS = nil
		c, err = handshake(ctx, plain)
	}
	if err != nil {
		return nil, fmt.Errorf("connect to %s: %w", config.Addr, err)
	}
	// SHOW CREATE TABLE must have one form, whatever the server's defaults. And a
	// session that holds no transaction open keeps no lock and no old snapshot.
	if _, err := c.query(ctx, "SET NAMES utf8mb4, sql_mode = '', sql_quote_show_create = 1, autocommit = 1, sql_select_limit = 1000000"); err != nil {
		c.close()
		return nil, fmt.Errorf("set up the session: %w", err)
	}
	return c, nil
}

func handshake(ctx context.Context, config *sqldriver.Config) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, max(silenceLimit, config.Timeout))
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, config.Net, config.Addr)
	if err != nil {
		return nil, err
	}
	c := &conn{socket: socket}
	err = c.during(ctx, func() (err error) {
		dialed := func(context.Context, string, string) (net.Conn, error) { return socket, nil }
		c.client, err = client.ConnectWithDialer(ctx, config.Net, config.Addr, config.User, config.Passwd, "", dialed,
			func(c *client.Conn) error {
				c.ReadTimeout, c.WriteTimeout = silenceLimit, silenceLimit
				c.SetTLSConfig(config.TLS)
				c.SetAttributes(map[string]string{"program_name": "tiercache"})
				return nil
			})
		return err
	})
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// during runs an exchange with the server. The client takes no context, so the
// end of ctx closes the connection, which also ends another caller's turn. The
// client can panic on a malformed reply.
func (c *conn) during(ctx context.Context, exchange func() error) (err error) {
	stop := context.AfterFunc(ctx, c.close)
	defer func() {
		if recover() != nil {
			err = broken("what the server sent cannot be read")
		}
		if !stop() {
			err = context.Cause(ctx)
		}
	}()
	return exchange()
}

// close sends no KILL: after a restart, this connection's id can be another's.
func (c *conn) close() { _ = c.socket.Close() }

// quit says goodbye first, so that the server logs no aborted connection.
func (c *conn) quit() {
	_ = c.client.Quit() // it waits for no answer
	c.close()
}

// query returns the rows of a statement as text, with NULL as "".
func (c *conn) query(ctx context.Context, statement string) (rows [][]string, err error) {
	err = c.during(ctx, func() error {
		c.turn.Lock()
		defer c.turn.Unlock()
		result, err := c.client.Execute(statement)
		if err != nil {
			return err
		}
		defer result.Close()
		if result.Resultset == nil {
			return nil
		}
		for i := range result.RowNumber() {
			row := make([]string, result.ColumnNumber())
			for j := range row {
				text, err := result.GetString(i, j)
				if err != nil {
					return err
				}
				row[j] = strings.Clone(text) // text is part of a buffer that Close recycles
			}
			rows = append(rows, row)
		}
		return nil
	})
	return rows, err
}

// row is query for a statement that gives one row, of at least so many columns.
func (c *conn) row(ctx context.Context, statement string, columns int) ([]string, error) {
	rows, err := c.query(ctx, statement)
	if err != nil {
		return nil, err
	}
	if len(rows) != 1 || len(rows[0]) < columns {
		return nil, fmt.Errorf("unexpected answer to %.40q", statement)
	}
	return rows[0], nil
}

// pairs is query for SHOW VARIABLES or SHOW STATUS. The names are in lower case.
func (c *conn) pairs(ctx context.Context, statement string) (map[string]string, error) {
	rows, err := c.query(ctx, statement)
	pairs := make(map[string]string, len(rows))
	for _, row := range rows {
		pairs[strings.ToLower(row[0])] = row[len(row)-1]
	}
	return pairs, err
}

// hasCode reports whether err is the server's, with one of these codes.
func hasCode(err error, codes ...uint16) bool {
	refusal, ok := errors.AsType[*mysql.MyError](err)
	return ok && slices.Contains(codes, refusal.Code)
}

// quote makes an identifier of any name.
func quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }
