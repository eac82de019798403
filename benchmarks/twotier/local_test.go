package twotier

import (
	"context"
	"fmt"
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
	localOps  = 1_000_000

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

func over[K any](keys []K, get func(context.Context, K) (int64, error)) reader {
	return func(ctx context.Context, i int) (int64, error) { return get(ctx, keys[i]) }
}

// These take part only here.
var (
	otterByName = contender{name: "otter", league: "default"}
	otterByID   = contender{name: "otter, int keys", league: "default"}
	tieredByID  = contender{name: "tiered, int keys", league: "default"}
)

// localHit reads keys that every local tier holds, in random order.
func (r *rig) localHit(goroutines int, with caller) {
	ids := make([]int64, localKeys)
	for i := range ids {
		ids[i] = int64(1e6 + i)
	}
	readers := map[string]reader{}
	field := r.pick(append(slices.Clone(contenders), otterByName, tieredByID, otterByID)...)
	for _, c := range field {
		switch c.name {
		case tieredByID.name:
			readers[c.name] = over(ids, r.tieredReader())
		case otterByID.name:
			readers[c.name] = over(ids, otterReader(r, func(id int64) int64 { return id }))
		case otterByName.name:
			readers[c.name] = over(keysFor(c, localKeys), otterReader(r, idOf))
		default:
			n := c.open(r, 2*localKeys)
			defer n.close()
			readers[c.name] = over(keysFor(c, localKeys), n.get)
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
		run(c, 8, localKeys) // the fills come back to rueidisaside as invalidations, which must pass
		run(c, 8, localKeys)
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
	t := &report.Table{Title: title, Decimals: 2, Columns: []string{"ns", "better peer ÷ this", "this ÷ otter", "own CPU ns", "allocations"}}
	for i, c := range field {
		otterName := otterByName.name
		if c.name == tieredByID.name || c.name == otterByID.name {
			otterName = otterByID.name
		}
		own := costs[i]
		t.Add(c.name, own.nanos, betterPeer(field, costs, c.league)/own.nanos, own.nanos/timeOf(field, costs, otterName), own.cpuNanos, own.allocs)
	}
	return t
}

func (r *rig) tieredReader() func(context.Context, int64) (int64, error) {
	c := newTiered(r, tiered.Options[int64, product.Product]{
		Name: "by-id", Redis: r.server.Client(), MaxEntries: 2 * localKeys,
		Load: func(_ context.Context, id int64) (product.Product, error) {
			r.loads.Add(1)
			return product.New(id), nil
		},
	})
	r.tb.Cleanup(func() { r.check(c.Close()) })
	return func(ctx context.Context, id int64) (int64, error) {
		p, err := c.Get(ctx, id)
		return p.ID, err
	}
}

// otterReader is a bare GetIfPresent with a TTL: no statistics, no loader, no Redis.
func otterReader[K comparable](r *rig, idOf func(K) int64) func(context.Context, K) (int64, error) {
	c, err := otter.New(&otter.Options[K, product.Product]{
		MaximumSize: 2 * localKeys, ExpiryCalculator: otter.ExpiryWriting[K, product.Product](ttl),
	})
	r.check(err)
	r.tb.Cleanup(func() { c.StopAllGoroutines() })
	return func(_ context.Context, key K) (int64, error) {
		p, ok := c.GetIfPresent(key)
		if !ok {
			r.loads.Add(1)
			p = product.New(idOf(key))
			c.Set(key, p)
		}
		return p.ID, nil
	}
}
