package transactions

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tiercache/tiercache/tiered"
)

// A PgxStore is a repository on pgx that takes its transaction from the context.
type PgxStore struct{ pool *pgxpool.Pool }

type pgxTxKey struct{}

// InTx runs fn in a transaction, or under a savepoint if ctx already has one.
func (s PgxStore) InTx(ctx context.Context, fn func(context.Context) error) error {
	return tiered.Transact(ctx, func(ctx context.Context) error {
		return pgx.BeginFunc(ctx, s.conn(ctx), func(tx pgx.Tx) error {
			return fn(context.WithValue(ctx, pgxTxKey{}, tx))
		})
	})
}

// conn returns the context's transaction, or else the pool.
func (s PgxStore) conn(ctx context.Context) pgxConn {
	if tx, ok := ctx.Value(pgxTxKey{}).(pgx.Tx); ok {
		return tx
	}
	return s.pool
}

type pgxConn interface {
	Begin(ctx context.Context) (pgx.Tx, error)
	Exec(ctx context.Context, query string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, query string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, query string, args ...any) pgx.Row
}

// Product is the cache's loader.
func (s PgxStore) Product(ctx context.Context, id int64) (p Product, err error) {
	row := s.conn(ctx).QueryRow(ctx, `SELECT id, category, stock FROM products WHERE id = $1`, id)
	err = row.Scan(&p.ID, &p.Category, &p.Stock)
	return p, err
}
