package database

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/dbtest"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

// The fixtures are databases as format 1 left them, and never change.
func TestFormat1DatabaseOpensWhole(t *testing.T) {
	dbtest.Each(t, func(t *testing.T, newDatabase func(*testing.T) string) {
		address, fixture := newDatabase(t), "testdata/format-1-sqlite.sql"
		if scheme, _, isURL := strings.Cut(address, "://"); isURL {
			fixture = "testdata/format-1-" + scheme + ".sql"
		}
		text, err := os.ReadFile(fixture)
		require.NoError(t, err)
		statements := strings.Split(strings.TrimRight(string(text), ";\r\n"), ";")
		scratch := open(t, address, 1)
		require.NoError(t, execAll(t.Context(), scratch, `DROP TABLE products`, `DROP TABLE shop_catalog`))
		require.NoError(t, execAll(t.Context(), scratch, statements...))

		db := open(t, address, 5)
		assert.Equal(t, "fixture", db.ID)
		rows, err := shop.Repository{DB: db.DB}.Products(t.Context(), []int64{1, 7})
		require.NoError(t, err)
		assert.Equal(t, map[int64]shop.Product{
			7: {ID: 7, Name: "Kettle", PriceCents: 3000, Stock: 12, Promotion: "10% off", Category: "kitchen", Revision: 4},
		}, rows)
	})
}
