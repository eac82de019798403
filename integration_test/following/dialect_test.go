package following

import (
	"database/sql"
	"fmt"
	"io"
	"log"

	"testing"

	"github.com/go-sql-driver/mysql"
	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered/follow"
	"github.com/tiercache/tiercache/tiered/tieredmysql"
	"github.com/tiercache/tiercache/tiered/tieredpg"
)

// A dialect is all that differs between the databases.
type dialect struct {
	start   func(testing.TB) *testserver.Database
	driver  string // of database/sql
	address func(server *testserver.Database, database string) string
	admin   string // a database that is always there
	source  func(address string) follow.Source

	unsigned, caseless, bytes, uuid string   // column types
	prelude                         []string // what those need
	hex                             string   // the format of a literal of bytes
	series                          string   // the format of a table of the numbers n from 0 to a multiple of 1,000, less one
	logsOldRows                     string   // the format of what lets a table's rules use any column, if anything is needed
	moveColumn, swapTables          []string
	// logLess has a session log as little of its changes as it can.
	logLess [][]string

	// hold runs a statement whose commit is logged, and not visible until release has returned.
	hold func(s *site, statement string) (release func())
	// loseLog drops the log that a follower would resume from. No follower may be connected.
	loseLog func(s *site)
}

var dialects = map[string]*dialect{
	"mariadb": binlogDialect(testserver.StartMariaDBToFollow, "rpl_semi_sync_master_", "UUID"),
	"mysql":   binlogDialect(testserver.StartMySQLToFollow, "rpl_semi_sync_source_", "CHAR(36)"),
	"postgres": {
		start: func(tb testing.TB) *testserver.Database {
			// Only a session that asks for synchronous_commit waits for the absent standby.
			return testserver.StartPostgresToFollow(tb, "-c", "synchronous_commit=local", "-c", "synchronous_standby_names=absent")
		},
		driver: "pgx", address: (*testserver.Database).PostgresURL, admin: "postgres",
		source:   func(url string) follow.Source { return tieredpg.New(tieredpg.Options{URL: url, Create: true}) },
		unsigned: "NUMERIC(20)", caseless: "CITEXT", bytes: "BYTEA", uuid: "UUID", prelude: []string{"CREATE EXTENSION citext"},
		hex: `'\x%x'`, series: "(SELECT generate_series(0, %d - 1) AS n) AS series", logsOldRows: "ALTER TABLE %s REPLICA IDENTITY FULL",
		moveColumn: []string{"ALTER TABLE items DROP COLUMN version", "ALTER TABLE items ADD COLUMN version INT"},
		swapTables: []string{"BEGIN", "ALTER TABLE items RENAME TO old_items", "ALTER TABLE new_items RENAME TO items", "COMMIT"},
		logLess:    [][]string{{"SET synchronous_commit = off"}},
		hold:       holdForStandby,
		loseLog: func(s *site) {
			s.eventually("the slot to be dropped", func() bool { return s.try("SELECT pg_drop_replication_slot('tiercache_"+s.Name+"')") == nil })
		},
	},
}

func binlogDialect(start func(testing.TB, ...string) *testserver.Database, semiSync, uuid string) *dialect {
	_ = mysql.SetLogger(log.New(io.Discard, "", 0))
	const thousand = "(WITH RECURSIVE c (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM c WHERE n < 999) SELECT n FROM c)"
	return &dialect{
		start:  func(tb testing.TB) *testserver.Database { return start(tb) },
		driver: "mysql", address: (*testserver.Database).DSN,
		source:   func(dsn string) follow.Source { return tieredmysql.New(tieredmysql.Options{DSN: dsn}) },
		unsigned: "BIGINT UNSIGNED", caseless: "VARCHAR(20) COLLATE utf8mb4_general_ci", bytes: "BINARY(16)", uuid: uuid, hex: "x'%x'",
		series:     "(SELECT a.n * 1000 + b.n AS n FROM " + thousand + " AS a, " + thousand + " AS b WHERE a.n * 1000 < %d) AS series",
		moveColumn: []string{"ALTER TABLE items MODIFY COLUMN version INT FIRST"},
		swapTables: []string{"RENAME TABLE items TO old_items, new_items TO items"},
		logLess:    [][]string{{"SET binlog_format = 'STATEMENT'"}, {"SET binlog_row_image = 'MINIMAL'"}},
		hold: func(s *site, statement string) func() {
			s.exec("SET GLOBAL "+semiSync+"wait_point = AFTER_SYNC", "SET GLOBAL "+semiSync+"timeout = 600000", "SET GLOBAL "+semiSync+"enabled = ON")
			return s.inBackground([]string{statement}, "SET GLOBAL "+semiSync+"enabled = OFF")
		},
		loseLog: func(s *site) {
			s.exec("FLUSH BINARY LOGS")
			s.eventually("the old logs to be purged", func() bool {
				files := s.firstColumn("SHOW BINARY LOGS")
				s.exec(fmt.Sprintf("PURGE BINARY LOGS TO '%s'", files[len(files)-1]))
				return len(files) == 1
			})
		},
	}
}

func holdForStandby(s *site, statement string) (release func()) {
	const waiting = "FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND application_name = 'held'"
	release = s.inBackground([]string{"SET application_name = held", "SET synchronous_commit = on", statement}, "SELECT pg_cancel_backend(pid) "+waiting)
	s.eventually("the commit to be held", func() bool { return len(s.firstColumn("SELECT pid "+waiting)) > 0 })
	return release
}

func (d *dialect) open(address string) *sql.DB {
	db, err := sql.Open(d.driver, address)
	if err != nil {
		log.Fatal(err)
	}
	db.SetMaxOpenConns(8)
	db.SetMaxIdleConns(8)
	return db
}
