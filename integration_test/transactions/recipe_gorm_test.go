package transactions

import (
	"context"

	"github.com/redis/go-redis/v9"
	"gorm.io/gorm"

	"github.com/tiercache/tiercache/tiered"
)

// A GormStore is a repository on GORM that takes its transaction from the context.
type GormStore struct{ db *gorm.DB }

type gormTxKey struct{}

// InTx runs fn in a transaction, or under a savepoint if ctx already has one.
func (s GormStore) InTx(ctx context.Context, fn func(context.Context) error) error {
	return tiered.Transact(ctx, func(ctx context.Context) error {
		return s.conn(ctx).Transaction(func(tx *gorm.DB) error {
			return fn(context.WithValue(ctx, gormTxKey{}, tx))
		})
	})
}

// conn returns the context's transaction, or else the pool.
func (s GormStore) conn(ctx context.Context) *gorm.DB {
	if tx, ok := ctx.Value(gormTxKey{}).(*gorm.DB); ok {
		return tx.WithContext(ctx)
	}
	return s.db.WithContext(ctx)
}

func newGormCache(store GormStore, client redis.UniversalClient) (*tiered.Cache[int64, Product], error) {
	return tiered.New(tiered.Options[int64, Product]{
		Name:  "product",
		Redis: client,
		Load: func(ctx context.Context, id int64) (p Product, err error) {
			err = store.conn(ctx).Take(&p, id).Error
			return p, err
		},
		NotFound: gorm.ErrRecordNotFound,
	})
}

// sellOneOfEach takes one from the stock of each product, or of none.
func sellOneOfEach(ctx context.Context, store GormStore, products *tiered.Cache[int64, Product], ids ...int64) error {
	return store.InTx(ctx, func(ctx context.Context) error {
		rows := store.conn(ctx).Model(&Product{}).Where("id IN ?", ids)
		if err := rows.Update("stock", gorm.Expr("stock - 1")).Error; err != nil {
			return err
		}
		return products.Invalidate(ctx, ids...)
	})
}
