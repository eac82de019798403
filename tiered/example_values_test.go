package tiered_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/internal/exampletb"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

func Example_ttlPerValue() {
	ctx, repo, opts := setUpShop()
	orExit(repo.SetPrice(ctx, 3, 0))

	opts.Values.TTL = func(_ int64, p Product) time.Duration {
		switch {
		case p.Price == 0:
			return tiered.NoCache // a draft
		case p.Price > 40:
			return time.Minute
		default:
			return 0 // RemoteTTL
		}
	}

	products := orExit(tiered.New(opts))
	defer products.Close()
	orExit(products.GetMany(ctx, []int64{1, 2, 3}))
	for _, in := range orExit(products.Inspect(ctx, 1, 2, 3)) {
		fmt.Println(in.Key, "cached:", in.Local.Cached, "for over a minute:", in.Local.TTL > time.Minute)
	}
	// Output:
	// 1 cached: true for over a minute: true
	// 2 cached: true for over a minute: false
	// 3 cached: false for over a minute: false
}

func Example_clone() {
	ctx, _, opts := setUpShop()

	opts.Values.Clone = func(p Product) Product {
		p.Sizes = slices.Clone(p.Sizes)
		return p
	}

	products := orExit(tiered.New(opts))
	defer products.Close()
	slices.Reverse(orExit(products.Get(ctx, 1)).Sizes)
	fmt.Println(orExit(products.Get(ctx, 1)).Sizes)
	// Output: [1 l 2 l]
}

func Example_maxBytes() {
	ctx, _, opts := setUpShop()

	opts.MaxBytes = 64 << 20
	opts.Values.Size = func(_ int64, p Product) int64 { return int64(200 + len(p.Name) + 32*len(p.Sizes)) }

	products := orExit(tiered.New(opts))
	defer products.Close()
	orExit(products.GetMany(ctx, []int64{1, 2, 3}))
	fmt.Println(products.Stats().Entries, products.Stats().Bytes > 600)
	exitOn(products.Resize(100)) // bytes, which is less than any of them
	fmt.Println(products.Stats().Entries)
	// Output:
	// 3 true
	// 0
}

func ExampleCache_Resize() {
	ctx, _, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()
	orExit(products.GetMany(ctx, []int64{1, 2, 3}))

	exitOn(products.Resize(2))
	fmt.Println(products.Stats().Entries)
	// Output: 2
}

func ExampleCache_SetTTL() {
	ctx, _, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()

	err := products.SetTTL(time.Hour, 2*time.Hour)

	exitOn(err)
	orExit(products.Get(ctx, 1))
	fmt.Println(orExit(products.Inspect(ctx, 1))[0].Local.TTL > 50*time.Minute)
	// Output: true
}

// Rendered pages go to Redis as they are, and compressed if they are long.
func ExampleRaw() {
	t := new(exampletb.T) // stands in for a *testing.T
	defer t.End()
	render := func(context.Context, string) (string, error) { return strings.Repeat("<p>", 1000), nil }
	opts := tiered.Options[string, string]{Name: "page", Load: render}

	opts.Values.Codec = tiered.Raw[string]()
	opts.Values.CompressAbove = 1 << 10

	for _, pages := range tieredtest.New(t, 2, opts).Nodes {
		r := orExit(pages.Lookup(context.Background(), "/"))
		fmt.Println(len(r.Value), "bytes from", r.Source)
	}
	// Output:
	// 3000 bytes from database
	// 3000 bytes from redis
}

// New refuses a type that would not come back whole from Redis.
func ExampleJSON() {
	type Money struct{ cents int64 }
	_, err := tiered.New(tiered.Options[string, Money]{
		Name: "balance", MaxBytes: 1 << 20, // needs the codec, as Redis does
		Load:   func(context.Context, string) (Money, error) { return Money{cents: 100}, nil },
		Values: tiered.ValueOptions[string, Money]{Codec: tiered.JSON[Money]()},
	})
	cause, _, _ := strings.Cut(err.Error(), ";")
	fmt.Println(cause)
	// Output: tiered: Options.Values.Codec (json) would lose data: tiered_test.Money.cents is unexported, and JSON would drop it
}

func ExampleOptions_offHeap() {
	ctx, _, opts := setUpShop()

	opts.OffHeapBytes = 1 << 30
	opts.LocalTTL = time.Hour // or a large catalogue expires before it is read again

	products := orExit(tiered.New(opts))
	defer products.Close()
	orExit(products.Get(ctx, 1))
	fmt.Println(products.Stats().OffHeapEntries)
	// Output: 1
}
