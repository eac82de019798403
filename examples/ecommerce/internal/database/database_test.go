package database

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/dbtest"
)

func open(t *testing.T, address string, products int) *DB {
	t.Helper()
	db, err := Open(t.Context(), address, products)
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func number(t *testing.T, db *DB, query string) (n int) {
	t.Helper()
	require.NoError(t, db.QueryRow(query).Scan(&n))
	return n
}

func TestOpen(t *testing.T) {
	dbtest.Each(t, func(t *testing.T, newDatabase func(*testing.T) string) {
		t.Run("simultaneous starts fill the table once", func(t *testing.T) {
			address, opened := newDatabase(t), make([]*DB, 6)
			var group errgroup.Group
			for i := range opened {
				group.Go(func() (err error) {
					opened[i], err = Open(t.Context(), address, 250)
					return err
				})
			}
			require.NoError(t, group.Wait())
			for _, db := range opened {
				assert.Equal(t, opened[0].ID, db.ID)
				assert.Equal(t, 250, number(t, db, `SELECT COUNT(*) FROM products`))
				assert.Equal(t, 1, number(t, db, `SELECT MIN(id) FROM products`))
				assert.Equal(t, 250, number(t, db, `SELECT MAX(id) FROM products`))
				assert.NotContains(t, db.Description, "s3cret")
				require.NoError(t, db.Close())
			}
		})
		t.Run("an existing table is kept, even empty", func(t *testing.T) {
			address := newDatabase(t)
			first := open(t, address, 5)
			require.NoError(t, execAll(t.Context(), first, `DELETE FROM products`))
			second := open(t, address, 5)
			assert.Equal(t, first.ID, second.ID)
			assert.Zero(t, number(t, second, `SELECT COUNT(*) FROM products`))
		})
		t.Run("a table made anew gets a new ID", func(t *testing.T) {
			address := newDatabase(t)
			first := open(t, address, 5)
			require.NoError(t, execAll(t.Context(), first, `DROP TABLE products`))
			assert.NotEqual(t, first.ID, open(t, address, 5).ID)
		})
		t.Run("another program's table is refused and kept", func(t *testing.T) {
			address := newDatabase(t)
			db := open(t, address, 5)
			require.NoError(t, execAll(t.Context(), db,
				`DROP TABLE products`, `CREATE TABLE products (sku INTEGER)`, `INSERT INTO products VALUES (7)`))
			_, err := Open(t.Context(), address, 5)
			require.ErrorContains(t, err, "not the shop's")
			assert.Equal(t, 7, number(t, db, `SELECT sku FROM products`))
		})
		t.Run("a later format is refused", func(t *testing.T) {
			address := newDatabase(t)
			require.NoError(t, execAll(t.Context(), open(t, address, 5), `UPDATE shop_catalog SET format = 2`))
			_, err := Open(t.Context(), address, 5)
			require.ErrorContains(t, err, "format 2")
		})
		if address := newDatabase(t); strings.HasPrefix(address, "mysql:") {
			t.Run("a new table is not scanned to find a few ids", func(t *testing.T) {
				var plan string
				db := open(t, newDatabase(t), 5000)
				require.NoError(t, db.QueryRow(`EXPLAIN FORMAT=JSON SELECT name FROM products WHERE id IN (1, 20, 300, 4000, 4500)`).Scan(&plan))
				assert.Contains(t, plan, `"access_type": "range"`)
			})
		}
		if address := newDatabase(t); strings.Contains(address, "://") {
			t.Run("a wrong password is not repeated", func(t *testing.T) {
				_, err := Open(t.Context(), strings.Replace(address, "s3cret", "wr0ng", 1), 5)
				require.Error(t, err)
				assert.Regexp(t, "Access denied|password authentication failed", err.Error())
				assert.NotContains(t, err.Error(), "wr0ng")
			})
		}
	})
}

func TestTemporaryDatabaseIsRemovedOnClose(t *testing.T) {
	db := open(t, "", 5)
	assert.NotEqual(t, db.ID, open(t, "", 5).ID)
	require.DirExists(t, db.tempDir)
	require.NoError(t, db.Close())
	assert.NoDirExists(t, db.tempDir)
}

func TestFileNamesAreTakenLiterally(t *testing.T) {
	path := filepath.Join(t.TempDir(), "my shop #1 100%.db")
	assert.Equal(t, open(t, path, 5).ID, open(t, "sqlite://"+path, 5).ID)
	assert.FileExists(t, path)
}

func TestBadAddressesAreExplainedWithoutTheirPassword(t *testing.T) {
	notes := filepath.Join(t.TempDir(), "notes.txt")
	require.NoError(t, os.WriteFile(notes, []byte(strings.Repeat("not a database\n", 100)), 0o600))
	for address, want := range map[string]string{
		"oracle://shop:s3cret@127.0.0.1/shop":         "want mysql://",
		"postgres://shop:s3cret@127.0.0.1":            "want postgres://",
		"postgres://h/shop?password=s3cret&sslmode=x": "sslmode",
		"shop:s3cret@tcp(127.0.0.1:3306)/shop":        "want mysql://",
		"127.0.0.1:3306":                              "want mysql://",
		"localhost:3306/shop":                         "want mysql://",
		"Server=localhost;Password=s3cret":            "want mysql://",
		"mysql://shop:s3cret@127.0.0.1:3306":          "want mysql://",
		"mysql://shop:s3cret/x@127.0.0.1/shop":        "percent-encode",
		filepath.Join(t.TempDir(), "no", "s.db"):      filepath.Join("no", "s.db"),
		notes:                                         "not a database",
	} {
		_, err := Open(t.Context(), address, 5)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "s3cret")
	}
}
