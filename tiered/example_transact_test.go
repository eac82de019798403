package tiered_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/tiercache/tiercache/tiered"
)

func ExampleTransact() {
	ctx, repo, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()

	err := tiered.Transact(ctx, func(ctx context.Context) error {
		return repo.InTx(ctx, func(ctx context.Context) error {
			for _, id := range []int64{1, 2} {
				if _, err := repo.SetPrice(ctx, id, 20); err != nil {
					return err
				}
			}
			return products.Invalidate(ctx, 1, 2) // before the commit; it takes effect after
		})
	})

	fmt.Println(err, orExit(products.Get(ctx, 1)).Price, orExit(products.Get(ctx, 2)).Price)
	// Output: <nil> 20 20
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
