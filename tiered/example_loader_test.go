package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tiercache/tiercache/tiered"
)

func Example_loaderLimits() {
	ctx, repo, opts := setUpShop()

	opts.Loader.MaxConcurrent = 20
	opts.Loader.MaxPerSecond = 500
	opts.Loader.BreakAfter = 3 // failures in a row

	opts.Loader.BreakFor = time.Minute
	products := orExit(tiered.New(opts))
	defer products.Close()
	repo.Fail(errors.New("too many connections"))
	for range 4 {
		_, err := products.Get(ctx, 1)
		fmt.Println(errors.Is(err, tiered.ErrOverloaded), err)
	}
	// Output:
	// false too many connections
	// false too many connections
	// false too many connections
	// true tiered: the loader is overloaded: its circuit breaker is open
}

func Example_fallback() {
	ctx, _, opts := setUpShop()
	opts.Loader.MaxPerSecond = 0.01

	opts.Loader.Fallback = func(_ context.Context, id int64) (Product, error) {
		return Product{ID: id, Name: "Back soon"}, nil
	}

	products := orExit(tiered.New(opts))
	defer products.Close()
	for _, id := range []int64{1, 2} {
		r, err := products.Lookup(ctx, id)
		fmt.Println(r.Value.Name, "from", r.Source, err)
	}
	// Output:
	// Kettle from database <nil>
	// Back soon from fallback <nil>
}

func Example_staleOnError() {
	ctx, repo, opts := setUpShop()
	opts.LocalTTL = 10 * time.Millisecond

	opts.Loader.StaleOnError = 10 * time.Minute

	products := orExit(tiered.New(opts))
	defer products.Close()
	orExit(products.Get(ctx, 1))
	repo.Fail(errors.New("the database is down"))
	time.Sleep(opts.LocalTTL)

	p, err := products.Get(ctx, 1)
	if errors.Is(err, tiered.ErrStale) {
		fmt.Println(p.Name, "(may be out of date)")
	}

	exitOn(products.Invalidate(ctx, 1))
	_, err = products.Get(ctx, 1)
	fmt.Println(err)
	// Output:
	// Kettle (may be out of date)
	// the database is down
}

func Example_refreshAhead() {
	ctx, _, opts := setUpShop()
	opts.RemoteTTL = 250 * time.Millisecond

	opts.Loader.RefreshAhead = true

	products := orExit(tiered.New(opts))
	defer products.Close()
	for end := time.Now().Add(time.Minute); products.Stats().Refreshes == 0 && time.Now().Before(end); {
		orExit(products.Get(ctx, 1))
		time.Sleep(5 * time.Millisecond)
	}
	fmt.Println("reloaded before it expired:", products.Stats().Refreshes > 0)
	// Output: reloaded before it expired: true
}

func ExampleCache_HotKeys() {
	ctx, _, opts := setUpShop()

	opts.Values.HotTTL = 4 * time.Hour

	products := orExit(tiered.New(opts))
	defer products.Close()
	orExit(products.Get(ctx, 1))
	for range 1000 {
		orExit(products.Get(ctx, 2))
	}
	fmt.Println(products.HotKeys(10))

	exitOn(products.Invalidate(ctx, 2)) // the longer TTL starts with the next load
	orExit(products.Get(ctx, 2))
	for _, in := range orExit(products.Inspect(ctx, 1, 2)) {
		fmt.Println(in.Key, "is kept for hours:", in.Local.TTL > 3*time.Hour)
	}
	// Output:
	// [2]
	// 1 is kept for hours: false
	// 2 is kept for hours: true
}

func Example_bloomFilter() {
	ctx, repo, opts := setUpShop()

	opts.Filter.Keys = repo.IDs // func(context.Context) iter.Seq2[int64, error]
	opts.Filter.ExpectedKeys = 10_000

	cluster, stop := twoNodes(opts)
	defer stop()
	products := cluster.Nodes[0]
	exitOn(products.RebuildFilter(ctx)) // only to wait for it

	_, err := products.Get(ctx, 404)
	fmt.Println(err, "after", repo.Queries.Load(), "queries")

	orExit(repo.SetPrice(ctx, 404, 99))
	exitOn(products.Invalidate(ctx, 404)) // a new row must be reported
	fmt.Println(orExit(products.Get(ctx, 404)).Price)
	// Output:
	// tiered: not found after 0 queries
	// 99
}
