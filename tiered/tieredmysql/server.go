package tieredmysql

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"
	sqldriver "github.com/go-sql-driver/mysql"
)

var (
	errManyServers = errors.New("the address has led to another server: unless that was a failover, give the primary's own, not that of a proxy that spreads connections or queries")
	errReadOnly    = errors.New("the server is read-only, so it is taken for a replica, whose log is behind the commits: give the primary's address, or run SET GLOBAL read_only = OFF")
)

// A server is a connection that knows what it is connected to.
type server struct {
	*conn
	mariadb  bool
	identity string            // differs between servers
	database string            // the DSN's
	settings map[string]string // as they were on connecting; one that the server lacks is ""
}

const settingsQuery = `SHOW GLOBAL VARIABLES WHERE Variable_name IN ('version', 'log_bin', 'binlog_format',
	'binlog_row_metadata', 'binlog_row_image', 'binlog_optimize_thread_scheduling', 'binlog_storage_engine', 'gtid_mode',
	'log_slave_updates', 'log_replica_updates', 'wsrep_on', 'lower_case_table_names', 'innodb_native_foreign_keys',
	'time_zone', 'system_time_zone')`

func connectToServer(ctx context.Context, config *sqldriver.Config) (*server, error) {
	c, err := connect(ctx, config)
	if err != nil {
		return nil, err
	}
	s := &server{conn: c, database: config.DBName}
	if s.settings, err = c.pairs(ctx, settingsQuery); err == nil {
		s.mariadb = strings.Contains(s.settings["version"], "MariaDB")
		s.identity, err = s.identify(ctx)
	}
	if err != nil {
		c.quit()
		return nil, err
	}
	return s, nil
}

// identify fails on a read-only server. A primary that a failover has deposed is
// one, and its log would go on showing that nothing changes.
func (s *server) identify(ctx context.Context) (string, error) {
	query := "SELECT @@read_only, @@hostname, @@port, @@GLOBAL.server_id"
	if !s.mariadb {
		query += ", @@server_uuid"
	}
	row, err := s.row(ctx, query, 4)
	if err != nil {
		return "", fmt.Errorf("identify the server: %w", err)
	}
	if row[0] != "0" && row[0] != "OFF" {
		return "", errReadOnly
	}
	return strings.Join(row[1:], " "), nil
}

func (s *server) atLeast(major, minor int) bool {
	var hasMajor, hasMinor int
	_, _ = fmt.Sscanf(s.settings["version"], "%d.%d", &hasMajor, &hasMinor)
	return hasMajor > major || hasMajor == major && hasMinor >= minor
}

// logsCascades is true from MySQL 9.6 on, unless InnoDB is told to handle foreign keys as before.
func (s *server) logsCascades() bool { return s.settings["innodb_native_foreign_keys"] == "OFF" }

// foldsNames reports whether the names of tables and databases ignore case.
func (s *server) foldsNames() bool { return s.settings["lower_case_table_names"] != "0" }

// zone is the time zone in which a new session shows a TIMESTAMP.
func (s *server) zone() string {
	if zone := s.settings["time_zone"]; zone != "SYSTEM" {
		return zone
	}
	return s.settings["system_time_zone"]
}

// inUTC does not count GMT, which is also what a system in London reports in winter.
func (s *server) inUTC() bool {
	return slices.Contains([]string{"+00:00", "UTC", "ETC/UTC"}, strings.ToUpper(s.zone()))
}

// logStatus returns the file, the offset, and the two lists of filtered databases.
func (s *server) logStatus(ctx context.Context) ([]string, error) {
	if !s.mariadb && s.atLeast(8, 2) {
		return s.row(ctx, "SHOW BINARY LOG STATUS", 4)
	}
	return s.row(ctx, "SHOW MASTER STATUS", 4)
}

// end returns a position that is past every visible commit. On MariaDB the converse
// holds too: every commit before it is visible, except that of an XA transaction.
func (s *server) end(ctx context.Context) (position, error) {
	var file, offset string
	if s.mariadb {
		status, err := s.pairs(ctx, "SHOW STATUS LIKE 'binlog_snapshot_%'")
		if err != nil {
			return position{}, fmt.Errorf("find the end of the log: %w", err)
		}
		file, offset = status["binlog_snapshot_file"], status["binlog_snapshot_position"]
	} else {
		row, err := s.logStatus(ctx)
		if err != nil {
			return position{}, fmt.Errorf("find the end of the log: %w", err)
		}
		file, offset = row[0], row[1]
	}
	at, ok := parsePosition(file, offset)
	if !ok {
		return position{}, fmt.Errorf("the server puts the end of its log at %q in %q", offset, file)
	}
	return at, nil
}

// charsets returns the character set of each collation, by the id that the log gives it.
func (s *server) charsets(ctx context.Context) (map[uint64]string, error) {
	table := "COLLATIONS"
	if s.mariadb && s.atLeast(10, 10) { // one collation can now serve several character sets
		table = "COLLATION_CHARACTER_SET_APPLICABILITY"
	}
	byText, err := s.pairs(ctx, "SELECT ID, CHARACTER_SET_NAME FROM information_schema."+table)
	if err != nil {
		return nil, fmt.Errorf("list the collations: %w", err)
	}
	byID := make(map[uint64]string, len(byText))
	for text, charset := range byText {
		if id, err := strconv.ParseUint(text, 10, 64); err == nil {
			byID[id] = charset
		}
	}
	return byID, nil
}

// denied reports whether err says that the user lacks a privilege.
func denied(err error) bool {
	return hasCode(err, mysql.ER_SPECIFIC_ACCESS_DENIED_ERROR, mysql.ER_TABLEACCESS_DENIED_ERROR, mysql.ER_DBACCESS_DENIED_ERROR)
}

// lacks returns the error for a missing privilege.
func (s *server) lacks(ctx context.Context, privilege, on string) error {
	row, err := s.row(ctx, "SELECT CURRENT_USER()", 1)
	if err != nil {
		return fmt.Errorf("the user lacks %s on %s: %w", privilege, on, err)
	}
	at := strings.LastIndexByte(row[0], '@')
	return fmt.Errorf("the user lacks a privilege: run GRANT %s ON %s TO %s@%s", privilege, on, quote(row[0][:max(at, 0)]), quote(row[0][at+1:]))
}
