package tieredtest_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/internal/exampletb"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

func Example() {
	t := new(exampletb.T) // in a test, this is its *testing.T
	defer t.End()
	ctx := context.Background()

	var stock atomic.Int64 // the database
	cluster := tieredtest.New(t, 2, tiered.Options[string, int64]{
		Name: "stock",
		Load: func(context.Context, string) (int64, error) { return stock.Load(), nil },
	})
	a, b := cluster.Nodes[0], cluster.Nodes[1]
	fmt.Println(b.Get(ctx, "kettle")) // 0

	stock.Store(5)
	err := a.Invalidate(ctx, "kettle")
	cluster.Settle()
	fmt.Println(b.Get(ctx, "kettle")) // 5

	fmt.Println(err)
	// Output:
	// 0 <nil>
	// 5 <nil>
	// <nil>
}

func ExampleCluster_StopRedis() {
	t := new(exampletb.T) // in a test, this is its *testing.T
	defer t.End()
	ctx := context.Background()
	var stock atomic.Int64
	cluster := tieredtest.New(t, 2, tiered.Options[string, int64]{
		Name: "stock", Load: func(context.Context, string) (int64, error) { return stock.Load(), nil },
	})
	a, b := cluster.Nodes[0], cluster.Nodes[1]
	fmt.Println(b.Get(ctx, "kettle"))

	cluster.StopRedis()
	stock.Store(4)
	fmt.Println(errors.Is(a.Invalidate(ctx, "kettle"), tiered.ErrDeferred))
	cluster.StartRedis()
	fmt.Println(b.Get(ctx, "kettle"))
	// Output:
	// 0 <nil>
	// true
	// 4 <nil>
}
