package tiered_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/tiercache/tiercache/tiered"
)

func ExampleCache_GetMany() {
	ctx, repo, opts := setUpShop()
	opts.LoadMany = repo.Products // leaves out the rows that do not exist
	products := orExit(tiered.New(opts))
	defer products.Close()

	found, err := products.GetMany(ctx, []int64{1, 2, 3, 404})
	fmt.Println(len(found), "products in", repo.Queries.Load(), "query;", err)
	// Output: 3 products in 1 query; <nil>
}

// A new node takes over the keys of a running one before it gets traffic.
func ExampleCache_Warm() {
	ctx, repo, opts := setUpShop()
	cluster, stop := twoNodes(opts)
	defer stop()
	running, products := cluster.Nodes[0], cluster.Nodes[1]
	orExit(running.Get(ctx, 1))
	popular := slices.Collect(running.Keys())

	err := products.Warm(ctx, popular)

	fmt.Println(err, orExit(products.Lookup(ctx, 1)).Source, repo.Queries.Load())
	// Output: <nil> local 1
}

func ExampleCache_Lookup() {
	ctx, _, opts := setUpShop()
	cluster, stop := twoNodes(opts)
	defer stop()

	for _, node := range []int{0, 1, 1} {
		products := cluster.Nodes[node]
		r, err := products.Lookup(ctx, 1) // r.Value, r.Source, r.Age
		fmt.Println("node", node, r.Value.Name, "from", r.Source, err)
	}
	// Output:
	// node 0 Kettle from database <nil>
	// node 1 Kettle from redis <nil>
	// node 1 Kettle from local <nil>
}

// A checked read sees another node's write without waiting for its message.
func ExampleCache_Lookup_checked() {
	ctx, repo, opts := setUpShop()
	cluster, stop := twoNodes(opts)
	defer stop()
	other, products := cluster.Nodes[0], cluster.Nodes[1]
	orExit(products.Get(ctx, 1))
	exitOn(other.Set(ctx, 1, orExit(repo.SetPrice(ctx, 1, 25))))

	r, err := products.Lookup(ctx, 1, tiered.Checked)

	fmt.Println(r.Value.Price, err)
	// Output: 25 <nil>
}

func ExampleCache_Lookup_cachedOnly() {
	ctx, repo, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()

	_, err := products.Lookup(ctx, 1, tiered.CachedOnly)
	if errors.Is(err, tiered.ErrNotCached) {
		fmt.Println("leave the suggestion out")
	}

	fmt.Println(repo.Queries.Load(), "queries")
	// Output:
	// leave the suggestion out
	// 0 queries
}

func Example_notFound() {
	ctx, _, opts := setUpShop()
	opts.Load = func(context.Context, int64) (Product, error) {
		fmt.Println("query")
		return Product{}, sql.ErrNoRows
	}

	opts.NotFound = sql.ErrNoRows

	products := orExit(tiered.New(opts))
	defer products.Close()
	for range 2 {
		_, err := products.Get(ctx, 404)
		fmt.Println(errors.Is(err, tiered.ErrNotFound), errors.Is(err, sql.ErrNoRows))
	}
	// Output:
	// query
	// true true
	// true true
}

func Example_structKeys() {
	type PriceKey struct {
		Product  int64
		Currency string
	}
	loadPrice := func(_ context.Context, k PriceKey) (string, error) { return "30 " + k.Currency, nil }

	prices, err := tiered.New(tiered.Options[PriceKey, string]{
		Name: "price", Load: loadPrice,
		Key: func(k PriceKey) string { return fmt.Sprintf("%d:%q", k.Product, k.Currency) },
	})

	exitOn(err)
	defer prices.Close()
	fmt.Println(prices.Get(context.Background(), PriceKey{1, "EUR"}))
	// Output: 30 EUR <nil>
}
