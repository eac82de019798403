package secondary

import (
	"context"
	"database/sql"
	"strings"
	"testing"

	_ "github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

type product struct {
	ID             int64
	Slug, Category string
	Price          int
}

// A table's text columns ignore case, as they do by default. It takes its
// transaction from the context.
type table struct{ db *sql.DB }

type txKey struct{}

type conn interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

func newTable(t *testing.T) table {
	server := testserver.DatabaseUser + ":" + testserver.DatabasePassword + "@tcp(" + testserver.StartMariaDB(t).Addr + ")/"
	open := func(name, statement string) *sql.DB {
		db, err := sql.Open("mysql", server+name+"?interpolateParams=true")
		require.NoError(t, err)
		t.Cleanup(func() { _ = db.Close() })
		db.SetMaxIdleConns(32)
		_, err = db.ExecContext(t.Context(), statement)
		require.NoError(t, err)
		return db
	}
	open("", "CREATE DATABASE model")
	return table{open("model", `CREATE TABLE products (id BIGINT AUTO_INCREMENT PRIMARY KEY,
		slug VARCHAR(20) NOT NULL UNIQUE, category VARCHAR(20) NOT NULL, price INT NOT NULL)`)}
}

func (db table) conn(ctx context.Context) conn {
	if tx, ok := ctx.Value(txKey{}).(*sql.Tx); ok {
		return tx
	}
	return db.db
}

// inTx runs fn in a transaction, which it commits or else rolls back.
func (db table) inTx(ctx context.Context, commit bool, fn func(context.Context) error) error {
	return tiered.Transact(ctx, func(ctx context.Context) error {
		tx, err := db.db.BeginTx(ctx, nil)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		if err := fn(context.WithValue(ctx, txKey{}, tx)); err != nil || !commit {
			return err
		}
		return tx.Commit()
	})
}

func (db table) query(ctx context.Context, rest string, args ...any) (found []product, err error) {
	rows, err := db.conn(ctx).QueryContext(ctx, "SELECT id, slug, category, price FROM products "+rest, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var p product
		if err := rows.Scan(&p.ID, &p.Slug, &p.Category, &p.Price); err != nil {
			return nil, err
		}
		found = append(found, p)
	}
	return found, rows.Err()
}

func (db table) products(ctx context.Context, ids []int64) (map[int64]product, error) {
	args, found := make([]any, len(ids)), map[int64]product{}
	for i, id := range ids {
		args[i] = id
	}
	rows, err := db.query(ctx, "WHERE id IN (?"+strings.Repeat(",?", len(ids)-1)+")", args...)
	for _, p := range rows {
		found[p.ID] = p
	}
	return found, err
}

func (db table) idBySlug(ctx context.Context, slug string) (id int64, err error) {
	err = db.conn(ctx).QueryRowContext(ctx, "SELECT id FROM products WHERE slug = ?", slug).Scan(&id)
	return id, err
}

func (db table) idsInCategory(ctx context.Context, category string) (ids []int64, err error) {
	rows, err := db.query(ctx, "WHERE category = ? ORDER BY price, id", category)
	for _, p := range rows {
		ids = append(ids, p.ID)
	}
	return ids, err
}

// save inserts or replaces a row. With no id, it gives it one.
func (db table) save(ctx context.Context, p product) (product, error) {
	result, err := db.conn(ctx).ExecContext(ctx, "REPLACE products VALUES (?, ?, ?, ?)", p.ID, p.Slug, p.Category, p.Price)
	if err == nil && p.ID == 0 {
		p.ID, err = result.LastInsertId()
	}
	return p, err
}

func (db table) remove(ctx context.Context, id int64) error {
	_, err := db.conn(ctx).ExecContext(ctx, "DELETE FROM products WHERE id = ?", id)
	return err
}
