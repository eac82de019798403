package twotier

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"testing"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/tiered"
)

func BenchmarkKeyTypes(b *testing.B) {
	for _, keys := range []int{localKeys, 50_000} {
		for _, cores := range slices.Compact([]int{1, runtime.GOMAXPROCS(0)}) {
			b.Run(fmt.Sprintf("%d/%d", keys, cores), func(b *testing.B) {
				bench(b, func(r *rig) { r.keyTypes(keys, cores) })
			})
		}
	}
}

type priceKey struct {
	product  int64
	currency string
}

func (k priceKey) name() string { return fmt.Sprintf("%d:%q", k.product, k.currency) }

// keyTypes compares local hits on keys of several types, in random order.
func (r *rig) keyTypes(n, goroutines int) {
	price := func(id int64) priceKey { return priceKey{id, "EUR"} }
	uuid := func(id int64) (u [16]byte) {
		binary.BigEndian.PutUint64(u[8:], uint64(id))
		return u
	}
	kinds := []struct {
		name string
		read reader
	}{
		{"integer", readerBy(r, n, nil, func(id int64) int64 { return id })},
		{"string", readerBy(r, n, nil, func(id int64) string { return strconv.FormatInt(id, 10) })},
		{"UUID", readerBy(r, n, nil, uuid)},
		{"struct", readerBy(r, n, priceKey.name, price)},
		{"pointer to that struct", readerBy(r, n, (*priceKey).name, func(id int64) *priceKey { return new(price(id)) })},
	}
	order := rand.New(rand.NewPCG(1, 2)).Perm(n)
	run := func(read reader, goroutines, ops int) {
		r.spread(goroutines, background, ops, func(ctx context.Context, i int) error {
			i = order[i%n]
			id, err := read(ctx, i)
			if err == nil && id != firstID+int64(i) {
				return errWrongValue
			}
			return err
		})
	}
	for _, kind := range kinds {
		run(kind.read, 1, n)
	}
	loads, ops := r.loads.Load(), localOps/4/r.shrink
	costs := r.medians(len(kinds), func(i int) cost {
		return r.measure(ops, func() { run(kinds[i].read, goroutines, ops) })
	})
	r.expectLoads(loads, 0)

	t := &report.Table{
		Title: fmt.Sprintf("Key types: %d keys, %d at a time", n, goroutines), Decimals: 2, Columns: []string{"ns", "this ÷ integer", "allocations"},
	}
	for i, kind := range kinds {
		t.Add(kind.name, costs[i].nanos, costs[i].nanos/costs[0].nanos, costs[i].allocs)
	}
	r.print(t)
}

const firstID = 1_000_000

// readerBy returns a reader of a cache that holds n products. It has no Redis,
// which a hit does not call, so that no sweep runs beside the hits.
func readerBy[K comparable](r *rig, n int, name func(K) string, keyOf func(id int64) K) reader {
	keys, ids := make([]K, n), map[K]int64{}
	for i := range keys {
		keys[i] = keyOf(firstID + int64(i))
		ids[keys[i]] = firstID + int64(i)
	}
	c, err := tiered.New(tiered.Options[K, product.Product]{
		Name: "by-key", Key: name, MaxEntries: 2 * n,
		Load: func(_ context.Context, key K) (product.Product, error) {
			r.loads.Add(1)
			return product.New(ids[key]), nil
		},
	})
	r.check(err)
	r.tb.Cleanup(func() { r.check(c.Close()) })
	r.check(c.Warm(r.tb.Context(), keys))
	return over(keys, func(ctx context.Context, key K) (int64, error) {
		p, err := c.Get(ctx, key)
		return p.ID, err
	})
}
