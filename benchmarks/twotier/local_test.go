package twotier

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/maypok86/otter/v2"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/tiered"
)

const (
	localKeys = 1 << 12
	localOps  = 2_000_000

	// peerShare divides the operations of a contender that decodes on every hit.
	peerShare = 20
)

func BenchmarkLocalHit(b *testing.B) {
	for _, cores := range slices.Compact([]int{1, runtime.GOMAXPROCS(0)}) {
		for _, with := range callers {
			b.Run(fmt.Sprintf("%d/%s", cores, with), func(b *testing.B) {
				bench(b, func(r *rig) { r.localHit(cores, with) })
			})
		}
	}
}

// A reader reads the i-th key.
type reader func(ctx context.Context, i int) (int64, error)

// localHit reads keys that every local tier holds, in random order.
func (r *rig) localHit(goroutines int, with caller) {
	ids := make([]int64, localKeys)
	for i := range ids {
		ids[i] = int64(1e6 + i)
	}
	names := keysFor(contenders[0], localKeys)
	readers := map[string]reader{
		"otter":            otterReader(r, names, ids),
		"otter, int keys":  otterReader(r, ids, ids),
		"tiered, int keys": r.intReader(ids),
	}
	field := r.pick(append(slices.Clone(contenders),
		contender{name: "tiered, int keys", league: "default"},
		contender{name: "otter", league: "default"}, contender{name: "otter, int keys", league: "default"})...)
	for _, c := range field {
		if c.open != nil {
			n, keys := c.open(r, 2*localKeys), keysFor(c, localKeys)
			defer n.close()
			readers[c.name] = func(ctx context.Context, i int) (int64, error) { return n.get(ctx, keys[i]) }
		}
	}

	order := rand.New(rand.NewPCG(1, 2)).Perm(localKeys)
	run := func(c contender, goroutines, ops int) {
		read := readers[c.name]
		r.spread(goroutines, with, ops, func(ctx context.Context, i int) error {
			i = order[i%localKeys]
			id, err := read(ctx, i)
			if err == nil && id != ids[i] {
				return errWrongValue
			}
			return err
		})
	}
	for _, c := range field {
		run(c, 8, localKeys)
		run(c, 8, localKeys) // rueidisaside keeps a value from its second read
	}
	loads := r.loads.Load()
	costs := r.medians(len(field), func(i int) cost {
		ops := localOps / r.shrink
		if field[i].peer {
			ops /= peerShare
		}
		return r.measure(ops, func() { run(field[i], goroutines, ops) })
	})
	r.expectLoads(loads, 0)
	r.print(localTable(fmt.Sprintf("Local hit: %d at a time, %s context", goroutines, with), field, costs))
}

func localTable(title string, field []contender, costs []cost) *report.Table {
	t := &report.Table{Title: title, Decimals: 2, Columns: []string{"ns", "better peer ÷ this", "this ÷ otter", "allocations", "round trips"}}
	for i, c := range field {
		otterName, otterNanos := "otter", math.NaN()
		if c.name == "tiered, int keys" || c.name == "otter, int keys" {
			otterName = "otter, int keys"
		}
		if at := slices.IndexFunc(field, func(c contender) bool { return c.name == otterName }); at >= 0 {
			otterNanos = costs[at].nanos
		}
		own := costs[i]
		t.Add(c.name, own.nanos, betterPeer(field, costs, c.league)/own.nanos, own.nanos/otterNanos, own.allocs, own.trips)
	}
	return t
}

func (r *rig) intReader(ids []int64) reader {
	c := newTiered(r, tiered.Options[int64, product.Product]{
		Name: "by-id", Redis: r.server.Client(), MaxEntries: 2 * localKeys,
		Load: func(_ context.Context, id int64) (product.Product, error) {
			r.loads.Add(1)
			return product.New(id), nil
		},
	})
	r.tb.Cleanup(func() { r.check(c.Close()) })
	return func(ctx context.Context, i int) (int64, error) {
		p, err := c.Get(ctx, ids[i])
		return p.ID, err
	}
}

// otterReader is a bare GetIfPresent with a TTL: no statistics, no loader, no Redis.
func otterReader[K comparable](r *rig, keys []K, ids []int64) reader {
	c, err := otter.New(&otter.Options[K, product.Product]{
		MaximumSize: 2 * localKeys, ExpiryCalculator: otter.ExpiryWriting[K, product.Product](ttl),
	})
	r.check(err)
	r.tb.Cleanup(func() { c.StopAllGoroutines() })
	for i, key := range keys {
		c.Set(key, product.New(ids[i]))
	}
	return func(_ context.Context, i int) (int64, error) {
		p, _ := c.GetIfPresent(keys[i])
		return p.ID, nil
	}
}
