package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/tiercache/tiercache/tiered"
)

// Stock is a database with transactions, which its methods take from the context.
type Stock struct{ committed map[int64]int }

type stockTx struct{}

// InTx runs fn in a transaction, and commits unless it fails.
func (s *Stock) InTx(ctx context.Context, fn func(context.Context) error) error {
	rows := maps.Clone(s.committed)
	err := fn(context.WithValue(ctx, stockTx{}, rows))
	if err == nil {
		s.committed = rows
	}
	return err
}

func (s *Stock) rows(ctx context.Context) map[int64]int {
	if rows, ok := ctx.Value(stockTx{}).(map[int64]int); ok {
		return rows
	}
	return s.committed
}

func (s *Stock) Left(ctx context.Context, id int64) (int, error) { return s.rows(ctx)[id], nil }

func (s *Stock) TakeOne(ctx context.Context, ids ...int64) error {
	for _, id := range ids {
		if s.rows(ctx)[id]--; s.rows(ctx)[id] < 0 {
			return errors.New("out of stock")
		}
	}
	return nil
}

func ExampleTransact() {
	ctx, db := context.Background(), &Stock{map[int64]int{1: 5, 2: 1}}
	stock := orExit(tiered.New(tiered.Options[int64, int]{Name: "stock", Load: db.Left}))
	defer stock.Close()

	for range 2 {
		err := tiered.Transact(ctx, func(ctx context.Context) error {
			return db.InTx(ctx, func(ctx context.Context) error {
				if err := db.TakeOne(ctx, 1, 2); err != nil {
					return err
				}
				return stock.Invalidate(ctx, 1, 2) // before the commit; it takes effect after
			})
		})

		fmt.Println(err, orExit(stock.GetMany(ctx, []int64{1, 2})))
	}
	// Output:
	// <nil> map[1:4 2:0]
	// out of stock map[1:4 2:0]
}

// A loader may read other cached values.
func Example_builtValue() {
	ctx, repo, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()

	labels, err := tiered.New(tiered.Options[int64, string]{
		Name: "label",
		Load: func(ctx context.Context, id int64) (string, error) {
			p, err := products.Get(ctx, id) // with the loader's own context
			return fmt.Sprintf("%s: %d", p.Name, p.Price), err
		},
	})

	exitOn(err)
	defer labels.Close()
	fmt.Println(orExit(labels.Get(ctx, 1)))
	orExit(repo.SetPrice(ctx, 1, 25))

	err = errors.Join(products.Invalidate(ctx, 1), labels.Invalidate(ctx, 1))

	fmt.Println(orExit(labels.Get(ctx, 1)), err)
	// Output:
	// Kettle: 30
	// Kettle: 25 <nil>
}
