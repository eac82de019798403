package twotier

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/tiered"
)

func BenchmarkSweep(b *testing.B) {
	for _, entries := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(entries), func(b *testing.B) { bench(b, func(r *rig) { r.sweep(entries) }) })
	}
}

// sweep times one sweep of a full local tier, and reads made before and during it.
func (r *rig) sweep(entries int) {
	var swept atomic.Pointer[tiered.Event]
	var sweeping atomic.Bool
	c := newTiered(r, tiered.Options[int64, product.Product]{
		Redis: r.server.Client(), MaxEntries: 2 * entries, Consistency: tiered.ConsistencyOptions{SweepInterval: 24 * time.Hour},
		Remote: tiered.RemoteOptions{ReadBudget: time.Minute}, // so that a stall is measured
		Load:   func(_ context.Context, id int64) (product.Product, error) { return product.New(id), nil },
		LoadMany: func(_ context.Context, ids []int64) (map[int64]product.Product, error) {
			rows := make(map[int64]product.Product, len(ids))
			for _, id := range ids {
				rows[id] = product.New(id)
			}
			return rows, nil
		},
		Observers: []tiered.Observer{{Event: func(e tiered.Event) {
			if e.Kind == tiered.EventRedisCall && e.Op == "sweep" {
				sweeping.Store(true)
			} else if e.Kind == tiered.EventSweep && sweeping.Load() {
				swept.CompareAndSwap(nil, new(e))
			}
		}}},
	})
	defer c.Close()
	ids := make([]int64, entries)
	for i := range ids {
		ids[i] = int64(i)
	}
	batches := slices.Collect(slices.Chunk(ids, 500))
	r.spread(2, background, len(batches), func(ctx context.Context, i int) error { return c.Warm(ctx, batches[i]) })

	idleUntil := time.Now().Add(2 * time.Second / time.Duration(r.shrink))
	idle := r.probe(c, func() bool { return time.Now().After(idleUntil) })

	// A write that was never published leaves a gap, after which every entry is checked.
	r.server.Do("HINCRBY", "product:{3560}:partition", "seq", 1)
	for deadline := time.Now().Add(time.Minute); !sweeping.Load(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.tb.Fatal("a gap started no sweep")
		}
	}
	busy := r.probe(c, func() bool { return swept.Load() != nil })
	if e, left := swept.Load(), c.Stats().Entries; e.Count != 0 || left != entries {
		r.tb.Fatalf("the sweep made %d repairs and left %d of %d entries", e.Count, left, entries)
	}

	took := swept.Load().Duration
	t := &report.Table{
		Title:  fmt.Sprintf("Sweep of %d entries: %.2f s, %.2f µs an entry", entries, took.Seconds(), took.Seconds()*1e6/float64(entries)),
		Corner: "µs", Columns: []string{"median", "99th percentile", "slowest", "reads"}, Decimals: 1,
	}
	t.Add("local hit, before", quantiles(idle.hits)...)
	t.Add("local hit, during", quantiles(busy.hits)...)
	t.Add("checked read, before", quantiles(idle.checks)...)
	t.Add("checked read, during", quantiles(busy.checks)...)
	r.print(t)
}

type latencies struct{ hits, checks []time.Duration }

// probe times a read that asks Redis, then a local hit, about once a millisecond.
func (r *rig) probe(c *tiered.Cache[int64, product.Product], done func() bool) (l latencies) {
	timed := func(id int64, how ...tiered.ReadOption) time.Duration {
		start := time.Now()
		_, err := c.Lookup(context.Background(), id, how...)
		r.check(err)
		return time.Since(start)
	}
	for i := int64(0); i == 0 || !done(); i++ {
		l.checks = append(l.checks, timed(i%100, tiered.Checked))
		l.hits = append(l.hits, timed(i%100))
		time.Sleep(time.Millisecond)
	}
	return l
}

func quantiles(times []time.Duration) []float64 {
	slices.Sort(times)
	at := func(percent int) float64 { return float64(times[(len(times)-1)*percent/100]) / 1e3 }
	return []float64{at(50), at(99), at(100), float64(len(times))}
}
