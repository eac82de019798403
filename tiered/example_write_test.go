package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tiercache/tiercache/tiered"
)

func ExampleCache_Update() {
	ctx, repo, opts := setUpShop()
	cluster, stop := twoNodes(opts)
	defer stop()
	products, other := cluster.Nodes[0], cluster.Nodes[1]
	fmt.Println(orExit(other.Get(ctx, 1)).Price)

	p, err := products.Update(ctx, 1, func(ctx context.Context) (Product, error) {
		return repo.SetPrice(ctx, 1, 25) // commits, and returns the row as committed
	})

	cluster.Settle()
	fmt.Println(p.Price, err, orExit(other.Get(ctx, 1)).Price, "after", repo.Queries.Load(), "query")
	// Output:
	// 30
	// 25 <nil> 25 after 1 query
}

func ExampleCache_Delete() {
	ctx, repo, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()
	orExit(products.Get(ctx, 1))

	exitOn(products.Delete(ctx, 1, func(ctx context.Context) error { return repo.Remove(ctx, 1) }))

	_, err := products.Get(ctx, 1)
	fmt.Println(err)
	// Output: tiered: not found
}

// Without Redis a write takes effect on its own node, and is queued for the rest.
func ExampleCache_Invalidate() {
	ctx, repo, opts := setUpShop()
	cluster, stop := twoNodes(opts)
	defer stop()
	products := cluster.Nodes[0]
	orExit(products.Get(ctx, 1))
	cluster.StopRedis()
	orExit(repo.SetPrice(ctx, 1, 25))

	if err := products.Invalidate(ctx, 1, 2); errors.Is(err, tiered.ErrDeferred) {
		fmt.Println("queued until Redis is back") // needs no retry
	}

	fmt.Println(orExit(products.Get(ctx, 1)).Price)
	// Output:
	// queued until Redis is back
	// 25
}

func ExampleCache_InvalidateTags() {
	ctx, _, opts := setUpShop()

	opts.Values.Tags = func(_ int64, p Product) []string { return []string{"brand:" + p.Brand} }

	cluster, stop := twoNodes(opts)
	defer stop()
	products, other := cluster.Nodes[0], cluster.Nodes[1]
	orExit(other.GetMany(ctx, []int64{1, 2, 3}))

	err := products.InvalidateTags(ctx, "brand:acme")

	exitOn(err)
	cluster.Settle()
	for id := range int64(3) {
		r := orExit(other.Lookup(ctx, id+1))
		fmt.Println(r.Value.Brand, r.Value.Name, "from", r.Source)
	}
	// Output:
	// acme Kettle from database
	// acme Toaster from database
	// other Teapot from local
}

func Example_requireRedis() {
	ctx, repo, opts := setUpShop()

	opts.Consistency.RequireRedis = true

	cluster, stop := twoNodes(opts)
	defer stop()
	cluster.StopRedis()
	_, err := cluster.Nodes[0].Update(ctx, 1, func(ctx context.Context) (Product, error) { return repo.SetPrice(ctx, 1, 25) })
	fmt.Println(errors.Is(err, tiered.ErrUnavailable), orExit(repo.Product(ctx, 1)).Price)
	// Output: true 30
}

// The loader reads a replica, which gets a write only after the cache was told of it.
func Example_replicaLag() {
	ctx, replica, opts := setUpShop()
	opts.MaxStaleness = 100 * time.Millisecond

	opts.Consistency.ReplicaLag = time.Minute

	products := orExit(tiered.New(opts))
	defer products.Close()
	exitOn(products.Invalidate(ctx, 1))
	fmt.Println(orExit(products.Get(ctx, 1)).Price) // the old row, kept only briefly

	orExit(replica.SetPrice(ctx, 1, 25))
	time.Sleep(opts.MaxStaleness)
	fmt.Println(orExit(products.Get(ctx, 1)).Price)
	// Output:
	// 30
	// 25
}
