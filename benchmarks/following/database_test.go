package following

import (
	"database/sql"
	"fmt"
	"strings"
	"testing"

	_ "github.com/go-sql-driver/mysql"
	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered/follow"
	"github.com/tiercache/tiercache/tiered/tieredmysql"
	"github.com/tiercache/tiercache/tiered/tieredpg"
)

// writers is how many connections change the database.
const writers = 8

// A kind starts one kind of server. It returns an empty database, and what makes a node's source.
type kind struct {
	name  string
	start func(testing.TB) (*sql.DB, func() follow.Source)
}

func kinds() []kind {
	all := []kind{{"MariaDB", binlog(testserver.StartMariaDBToFollow)}, {"PostgreSQL", postgres}}
	if testserver.MySQL() != "" {
		all = append(all, kind{"MySQL", binlog(testserver.StartMySQLToFollow)})
	}
	return all
}

func binlog(start func(testing.TB, ...string) *testserver.Database) func(testing.TB) (*sql.DB, func() follow.Source) {
	return func(tb testing.TB) (*sql.DB, func() follow.Source) {
		server := start(tb, "--loose-innodb-log-file-size=96M") // MariaDB's default, which testserver lowers
		_, err := open(tb, "mysql", server.DSN("")).Exec("CREATE DATABASE shop")
		require.NoError(tb, err)
		dsn := server.DSN("shop")
		return open(tb, "mysql", dsn), func() follow.Source { return tieredmysql.New(tieredmysql.Options{DSN: dsn}) }
	}
}

func postgres(tb testing.TB) (*sql.DB, func() follow.Source) {
	url := testserver.StartPostgresToFollow(tb).PostgresURL("postgres")
	return open(tb, "pgx", url), func() follow.Source { return tieredpg.New(tieredpg.Options{URL: url, Create: true}) }
}

func open(tb testing.TB, driver, address string) *sql.DB {
	db, err := sql.Open(driver, address)
	require.NoError(tb, err)
	db.SetMaxIdleConns(2 * writers)
	tb.Cleanup(func() { _ = db.Close() })
	return db
}

// createProducts makes rows of about 200 bytes, numbered from 0, each with a price of 0.
func createProducts(tb testing.TB, db *sql.DB, rows int) {
	_, err := db.Exec("CREATE TABLE products (id BIGINT PRIMARY KEY, name VARCHAR(40), description VARCHAR(200), price BIGINT, stock INT)")
	require.NoError(tb, err)
	const step = 1000
	for first := 0; first < rows; first += step {
		var values []string
		for id := first; id < min(rows, first+step); id++ {
			values = append(values, fmt.Sprintf("(%d, 'Product %[1]d', '%s', 0, 100)", id, strings.Repeat("x", 160)))
		}
		_, err := db.Exec("INSERT INTO products VALUES " + strings.Join(values, ", "))
		require.NoError(tb, err)
	}
}

// raisePrices changes so many rows in one transaction.
func raisePrices(db *sql.DB, first, rows int) error {
	_, err := db.Exec(fmt.Sprintf("UPDATE products SET price = price + 1 WHERE id BETWEEN %d AND %d", first, first+rows-1))
	return err
}
