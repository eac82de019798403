// Package dbtest runs a test of the shop on each of its databases.
package dbtest

import (
	"database/sql"
	"fmt"
	"net/url"
	"path/filepath"
	"sync/atomic"
	"testing"

	_ "github.com/go-sql-driver/mysql" // to create databases
	_ "github.com/jackc/pgx/v5/stdlib" // the same
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

// Each runs test on SQLite, MariaDB and PostgreSQL. Its argument gives the
// address of a new, empty database.
func Each(t *testing.T, test func(t *testing.T, newDatabase func(*testing.T) string)) {
	t.Run("SQLite", func(t *testing.T) {
		test(t, func(t *testing.T) string { return filepath.Join(t.TempDir(), "shop.db") })
	})
	EachServer(t, func(t *testing.T, _ *testserver.Database, newDatabase func(*testing.T) string) { test(t, newDatabase) })
}

// EachServer is Each without SQLite. The servers keep a log that can be followed.
func EachServer(t *testing.T, test func(t *testing.T, server *testserver.Database, newDatabase func(*testing.T) string)) {
	t.Run("MariaDB", func(t *testing.T) {
		server := testserver.StartMariaDBToFollow(t)
		test(t, server, databases(t, "mysql", server.Addr, "mysql", server.DSN("")))
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		server := testserver.StartPostgresToFollow(t)
		test(t, server, databases(t, "postgres", server.Addr, "pgx", server.PostgresURL("postgres")))
	})
}

// databases returns a function that creates a database on the server at addr.
func databases(t *testing.T, scheme, addr, driver, source string) func(*testing.T) string {
	admin, err := sql.Open(driver, source)
	require.NoError(t, err)
	t.Cleanup(func() { _ = admin.Close() })
	var count atomic.Int64
	return func(t *testing.T) string {
		name := fmt.Sprint("shop", count.Add(1))
		_, err := admin.Exec("CREATE DATABASE " + name)
		require.NoError(t, err)
		user := url.UserPassword(testserver.DatabaseUser, testserver.DatabasePassword)
		return (&url.URL{Scheme: scheme, User: user, Host: addr, Path: name}).String()
	}
}
