package tieredpg

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tiercache/tiercache/tiered/follow"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

const (
	connectTimeout = 10 * time.Second // unless the URL has connect_timeout
	queryTimeout   = 10 * time.Second
	closeTimeout   = 100 * time.Millisecond
)

// Options says which database to follow.
type Options struct {
	// URL is the database, in any form that pgx takes, such as
	// postgres://user:password@host:5432/name. It must lead to the primary, and not
	// through a pooler. It is required.
	URL string

	// Create lets the nodes create the publication and the slot, add tables to the
	// publication, and replace a slot that the server has given up. The user must then
	// own the tables. Without it, the error gives those statements for a person to run.
	Create bool
}

// New returns a database for [follow.Options]. It does not connect, and mistakes in
// the options are reported by [follow.Start].
func New(options Options) follow.Source {
	return &source{url: func() string { return options.URL }, create: options.Create}
}

type source struct {
	url    func() string // printing a source must not show the password
	create bool

	// server identifies the run of the server that took the latest connection. A stream
	// from any other is reading a primary that has been replaced.
	server atomic.Pointer[string]
}

// objectName is the name of the slot, the publication and the connections.
func objectName(spec dblog.Spec) string { return "tiercache_" + spec.Name }

// settings override those of the role and the database on every connection.
var settings = map[string]string{
	// The forms in which values come.
	"client_encoding": "UTF8", "DateStyle": "ISO", "TimeZone": "UTC", "bytea_output": "hex",
	// A marker must reach the disk to be sent, and need not wait for a standby.
	"synchronous_commit": "local",
	// Calls have their own limits, and a connection is idle for as long as the tables are.
	"statement_timeout": "0", "lock_timeout": "0", "idle_session_timeout": "0",
	"default_transaction_read_only": "off", "default_transaction_isolation": "read committed",
	// The planner overrates recursive queries of the catalogue, and would compile them.
	"jit": "off",
}

// config reads the URL anew, and so any password or certificate file that it names.
func (s *source) config(spec dblog.Spec) (*pgx.ConnConfig, error) {
	config, err := parseURL(s.url())
	if err != nil {
		return nil, fmt.Errorf("tieredpg: Options.URL %w", err)
	}
	forced := maps.Clone(settings)
	forced["application_name"] = objectName(spec)
	names := append(slices.Collect(maps.Keys(forced)), "replication")
	maps.DeleteFunc(config.RuntimeParams, func(name, _ string) bool {
		// A URL that is shared with pgxpool has parameters that the server would refuse.
		return strings.HasPrefix(name, "pool_") ||
			slices.ContainsFunc(names, func(ours string) bool { return strings.EqualFold(name, ours) })
	})
	maps.Copy(config.RuntimeParams, forced)
	config.DefaultQueryExecMode, config.StatementCacheCapacity = pgx.QueryExecModeCacheStatement, 16
	config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsPrimary
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	return config, nil
}

// parseURL quotes nothing in its errors: where a URL is malformed, any part of it may
// be the password.
func parseURL(text string) (*pgx.ConnConfig, error) {
	if strings.TrimSpace(text) == "" {
		return nil, errors.New("is required")
	}
	scheme, rest, isURL := strings.Cut(text, "://")
	if isURL && !strings.Contains(scheme, "=") {
		if scheme != "postgres" && scheme != "postgresql" {
			return nil, errors.New("must start with postgres://")
		}
		// A bare '/', '?' or '#' in a password ends the host early.
		host := strings.IndexAny(rest, "/?#")
		if host >= 0 && !strings.Contains(rest[:host], "@") && strings.Contains(rest[host:], "@") {
			return nil, errors.New("has a misplaced @; in a password or a parameter, percent-encode any of @ / ? # %")
		}
	}
	config, err := pgx.ParseConfig(text)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("names a file that cannot be read: %w", file)
	}
	if failure, ok := errors.AsType[*pgconn.ParseConfigError](err); ok && isURL {
		if _, malformed := url.Parse(text); malformed == nil {
			failure.ConnString = "..."
			return nil, fmt.Errorf("has a bad parameter: %w", failure)
		}
	}
	if err != nil {
		return nil, errors.New("is not of the form postgres://user:password@host:port/name; in a password, percent-encode any of @ / ? # %")
	}
	return config, nil
}

// connect returns a connection, and the run of the server that took it.
func (s *source) connect(ctx context.Context, config *pgx.ConnConfig) (*pgx.Conn, string, error) {
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, "", err
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	// A replication connection takes only simple queries.
	results, err := conn.PgConn().Exec(ctx, `SELECT pg_postmaster_start_time()`).ReadAll()
	if err == nil && (len(results) != 1 || len(results[0].Rows) != 1) {
		err = errors.New("the server does not answer as PostgreSQL does")
	}
	if err != nil {
		hangUp(conn)
		return nil, "", err
	}
	server := string(results[0].Rows[0][0])
	s.server.Store(&server)
	return conn, server, nil
}

func hangUp(conn *pgx.Conn) {
	if conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		_ = conn.Close(ctx)
	}
}

// queryRow runs a query that has one row, and gives up on a server that is silent.
func queryRow(ctx context.Context, conn *pgx.Conn, query string, args []any, into ...any) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return conn.QueryRow(ctx, query, args...).Scan(into...)
}

// hasCode reports whether err is from the server, with one of the SQLSTATE codes or classes.
func hasCode(err error, codes ...string) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.ContainsFunc(codes, func(code string) bool { return strings.HasPrefix(failure.Code, code) })
}
