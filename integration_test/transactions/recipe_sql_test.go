package transactions

import (
	"context"
	"database/sql"

	"github.com/tiercache/tiercache/tiered"
)

// A SQLStore is a repository on database/sql that takes its transaction from the context.
type SQLStore struct{ db *sql.DB }

type sqlTxKey struct{}

// InTx runs fn in a transaction, or in the one that ctx already has.
func (s SQLStore) InTx(ctx context.Context, fn func(context.Context) error) error {
	if ctx.Value(sqlTxKey{}) != nil {
		return fn(ctx)
	}
	return tiered.Transact(ctx, func(ctx context.Context) error {
		tx, err := s.db.BeginTx(ctx, nil)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }() // does nothing after Commit
		if err := fn(context.WithValue(ctx, sqlTxKey{}, tx)); err != nil {
			return err
		}
		return tx.Commit()
	})
}

// conn returns the context's transaction, or else the pool.
func (s SQLStore) conn(ctx context.Context) sqlConn {
	if tx, ok := ctx.Value(sqlTxKey{}).(*sql.Tx); ok {
		return tx
	}
	return s.db
}

type sqlConn interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// Product is the cache's loader.
func (s SQLStore) Product(ctx context.Context, id int64) (p Product, err error) {
	row := s.conn(ctx).QueryRowContext(ctx, `SELECT id, category, stock FROM products WHERE id = ?`, id)
	err = row.Scan(&p.ID, &p.Category, &p.Stock)
	return p, err
}
