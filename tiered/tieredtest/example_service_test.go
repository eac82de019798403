package tieredtest_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/internal/exampletb"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

// A Database has one product.
type Database struct{ price, stock, queries atomic.Int64 }

// A Shop is a service that builds its own caches, and shows them to nobody.
type Shop struct {
	db            *Database
	prices, stock *tiered.Cache[string, int64]
}

func NewShop(rdb redis.UniversalClient, db *Database) *Shop {
	cache := func(name string, column *atomic.Int64) *tiered.Cache[string, int64] {
		c, err := tiered.New(tiered.Options[string, int64]{Name: name, Redis: rdb, Load: func(context.Context, string) (int64, error) {
			db.queries.Add(1)
			return column.Load(), nil
		}})
		if err != nil {
			log.Fatal(err)
		}
		return c
	}
	return &Shop{db, cache("price", &db.price), cache("stock", &db.stock)}
}

func (s *Shop) Offer(ctx context.Context, product string) string {
	price, errPrice := s.prices.Get(ctx, product)
	stock, errStock := s.stock.Get(ctx, product)
	if err := errors.Join(errPrice, errStock); err != nil {
		return err.Error()
	}
	return fmt.Sprintf("%d at $%d", stock, price)
}

func (s *Shop) Restock(ctx context.Context, product string, stock, price int64) {
	exitOn(tiered.Transact(ctx, func(ctx context.Context) error {
		s.db.stock.Store(stock)
		s.db.price.Store(price)
		return errors.Join(s.stock.Invalidate(ctx, product), s.prices.Invalidate(ctx, product))
	}))
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleRedis() {
	t := new(exampletb.T) // in a test, this is its *testing.T
	defer t.End()
	ctx, db := context.Background(), new(Database)

	server := tieredtest.NewRedis(t)
	a, b := NewShop(server.Client(), db), NewShop(server.Client(), db) // two nodes
	fmt.Println(b.Offer(ctx, "kettle"))                                // 0 at $0

	a.Restock(ctx, "kettle", 5, 30)
	server.Settle()
	fmt.Println(b.Offer(ctx, "kettle")) // 5 at $30

	server.Stop()
	a.Restock(ctx, "kettle", 4, 25) // its invalidations are deferred
	server.Settle()
	fmt.Println(b.Offer(ctx, "kettle")) // 4 at $25, from the database

	server.Start()
	fmt.Println(b.Offer(ctx, "kettle")) // 4 at $25, and Redis is in use again

	// Output:
	// 0 at $0
	// 5 at $30
	// 4 at $25
	// 4 at $25
}
