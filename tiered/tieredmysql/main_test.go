package tieredmysql

import (
	"database/sql"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// These tests hold the driver to package dblog, on MariaDB or, if TIERCACHE_MYSQLD
// names one, on MySQL. They run one at a time, since they share a server and its log.

// patience is how long a test waits for what should take a moment.
const patience = time.Minute

var onMySQL = testserver.MySQL() != ""

var shared struct {
	lasting
	server    *testserver.Database
	databases int
}

// lasting puts off its cleanups until all tests have ended, and reports to the present test.
type lasting struct {
	testing.TB
	cleanups []func()
}

func (l *lasting) Cleanup(f func()) { l.cleanups = append(l.cleanups, f) }

func TestMain(m *testing.M) {
	status := m.Run()
	for _, cleanup := range slices.Backward(shared.cleanups) {
		cleanup()
	}
	os.Exit(status)
}

func startServer(tb testing.TB, flags ...string) *testserver.Database {
	flags = append([]string{"--default-time-zone=+00:00"}, flags...) // whatever this machine's is
	if onMySQL {
		return testserver.StartMySQLToFollow(tb, flags...)
	}
	return testserver.StartMariaDBToFollow(tb, flags...)
}

// either returns the one that suits the server.
func either[T any](mariadb, mysql T) T {
	if onMySQL {
		return mysql
	}
	return mariadb
}

// A site is a database of one test's own.
type site struct {
	t      *testing.T
	server *testserver.Database
	name   string
	db     *sql.DB
	source dblog.Source
}

func newSite(t *testing.T, statements ...string) *site {
	shared.TB = t
	if shared.server == nil {
		shared.server = startServer(&shared.lasting)
	}
	return newSiteOn(t, shared.server, statements...)
}

func newSiteOn(t *testing.T, server *testserver.Database, statements ...string) *site {
	shared.databases++
	s := &site{t: t, server: server, name: fmt.Sprint("site", shared.databases)}
	s.db = s.pool("")
	s.exec("CREATE DATABASE " + s.name + " CHARACTER SET utf8mb4")
	s.db, s.source = s.pool(s.name), New(Options{DSN: server.DSN(s.name)})
	s.exec(statements...)
	return s
}

func (s *site) pool(database string) *sql.DB {
	db, err := sql.Open("mysql", s.server.DSN(database)+"?allowAllFiles=true")
	require.NoError(s.t, err)
	db.SetMaxIdleConns(0) // so that no session's settings reach another
	s.t.Cleanup(func() { _ = db.Close() })
	return db
}

// exec runs statements in one new session.
func (s *site) exec(statements ...string) {
	s.t.Helper()
	require.NoError(s.t, s.try(statements...))
}

func (s *site) try(statements ...string) error {
	session, err := s.db.Conn(s.t.Context())
	if err != nil {
		return err
	}
	defer session.Close()
	for _, statement := range statements {
		if _, err := session.ExecContext(s.t.Context(), statement); err != nil {
			return fmt.Errorf("%.200s: %w", statement, err)
		}
	}
	return nil
}

// text returns the one value that a query gives.
func (s *site) text(query string) (text string) {
	s.t.Helper()
	require.NoError(s.t, s.db.QueryRow(query).Scan(&text), query)
	return text
}

// set changes a global setting until undo is called or the test ends.
func (s *site) set(name, value string) (undo func()) {
	s.t.Helper()
	old := s.text("SELECT @@GLOBAL." + name)
	s.exec("SET GLOBAL " + name + " = " + value)
	undo = func() {
		_, err := s.db.Exec("SET GLOBAL " + name + " = " + old)
		require.NoError(s.t, err)
	}
	s.t.Cleanup(undo)
	return undo
}

// ask runs one of the driver's own questions on a new connection.
func ask[T any](s *site, question func(*server) (T, error)) T {
	s.t.Helper()
	server, err := s.source.(*source).connect(s.t.Context())
	require.NoError(s.t, err)
	defer server.quit()
	answer, err := question(server)
	require.NoError(s.t, err)
	return answer
}

// specOf takes tables in the form "name:column,column".
func specOf(tables ...string) dblog.Spec {
	spec := dblog.Spec{Name: "test"}
	for _, table := range tables {
		name, columns, _ := strings.Cut(table, ":")
		spec.Tables = append(spec.Tables, dblog.Table{Name: name, Columns: strings.FieldsFunc(columns, func(r rune) bool { return r == ',' })})
	}
	return spec
}
