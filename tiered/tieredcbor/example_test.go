package tieredcbor_test

import (
	"context"
	"fmt"
	"time"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/internal/exampletb"
	"github.com/tiercache/tiercache/tiered/tieredcbor"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

type Order struct {
	ID       int64
	PlacedAt time.Time
}

func loadOrder(_ context.Context, id int64) (Order, error) {
	return Order{id, time.Date(2026, 3, 14, 9, 26, 53, 589793238, time.FixedZone("", 5*3600+1800))}, nil
}

func ExampleCodec() {
	t := new(exampletb.T) // stands in for a *testing.T
	defer t.End()
	opts := tiered.Options[int64, Order]{Name: "order", Load: loadOrder}

	opts.Values.Codec = tieredcbor.Codec[Order]()

	for _, orders := range tieredtest.New(t, 2, opts).Nodes {
		r, err := orders.Lookup(context.Background(), 7)
		fmt.Println(r.Source, r.Value.PlacedAt.Format(time.RFC3339Nano), err)
	}
	// Output:
	// database 2026-03-14T09:26:53.589793238+05:30 <nil>
	// redis 2026-03-14T09:26:53.589793238+05:30 <nil>
}
