// Package mariadbtest runs a test of the shop on both of its databases.
package mariadbtest

import (
	"database/sql"
	"fmt"
	"net/url"
	"path/filepath"
	"sync/atomic"
	"testing"

	_ "github.com/go-sql-driver/mysql" // to create databases
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

// Each runs test on SQLite and on MariaDB. Its argument gives the address of
// a new, empty database.
func Each(t *testing.T, test func(t *testing.T, newDatabase func(*testing.T) string)) {
	t.Run("SQLite", func(t *testing.T) {
		test(t, func(t *testing.T) string { return filepath.Join(t.TempDir(), "shop.db") })
	})
	t.Run("MariaDB", func(t *testing.T) {
		const user, password = testserver.DatabaseUser, testserver.DatabasePassword
		addr := testserver.StartMariaDB(t).Addr
		admin, err := sql.Open("mysql", fmt.Sprintf("%s:%s@tcp(%s)/", user, password, addr))
		require.NoError(t, err)
		t.Cleanup(func() { _ = admin.Close() })
		var databases atomic.Int64
		test(t, func(t *testing.T) string {
			name := fmt.Sprint("shop", databases.Add(1))
			_, err := admin.Exec("CREATE DATABASE " + name)
			require.NoError(t, err)
			return (&url.URL{Scheme: "mysql", User: url.UserPassword(user, password), Host: addr, Path: name}).String()
		})
	})
}
