package twotier

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/tiered"
)

// BenchmarkThousandNodes runs them all for real, and then with stand-ins for most.
func BenchmarkThousandNodes(b *testing.B) {
	b.Run("nodes", func(b *testing.B) { bench(b, func(r *rig) { r.fanOut(r.deploy(0), 1000, 0, 0, 100, 250, 500) }) })
	b.Run("stand-ins", func(b *testing.B) {
		bench(b, func(r *rig) { r.fanOut(r.deploy(0), 20, 980, 0, 100, 250, 500, 750, 1000) })
	})
}

// BenchmarkShards has fewer nodes, so that a small machine can run every server.
func BenchmarkShards(b *testing.B) {
	bench(b, func(r *rig) {
		for primaries := 1; primaries <= 3; primaries++ {
			r.fanOut(r.deploy(primaries), 100, 0, 0, 200)
		}
	})
}

// fanOut has many nodes, each with its own client, hear writes of one key each.
// The writes come from all the nodes in turn, at each of some steady rates.
//
// The nodes share this machine with Redis, and need more CPU than it does. Stand-ins
// leave it more, and so show what it would carry with the nodes elsewhere.
func (r *rig) fanOut(d *deployment, nodes, standIns int, rates ...int) {
	defer d.close()
	caches, listeners := make([]*productCache, nodes), []func() hearing{}
	for i := range caches {
		o := tiered.Options[string, product.Product]{Redis: d.newClient(), MaxEntries: 100}
		o.Remote.WriteBudget = time.Minute
		if d.options.IsClusterMode {
			o.Remote.Partitions = 6 // which one, two or three shards share evenly
		}
		caches[i] = d.newCache(o)
		listeners = append(listeners, func() hearing {
			s := caches[i].Stats()
			return hearing{s.Messages, s.PropagationTime, s.Gaps}
		})
		time.Sleep(time.Millisecond) // a fleet does not start, or beat, in step
	}
	for range standIns {
		listeners = append(listeners, d.newStandIn().heard)
		time.Sleep(time.Millisecond)
	}
	t := &report.Table{
		Title: fmt.Sprintf("Writes heard by %d nodes and %d stand-ins, %s", nodes, standIns, d.name), Corner: "offered writes/s", Decimals: 2,
		Columns: []string{"writes/s", "% heard", "mean delay, ms", "gaps", "cores of the busiest server", "of all servers", "of the nodes"},
	}
	for _, rate := range rates {
		awaitHealth(r, caches...)
		t.Add(strconv.Itoa(rate), d.offerWrites(caches, listeners, rate)...)
	}
	r.print(t)
}

// A hearing is what a node has heard so far. The delay is that of all its messages.
type hearing struct {
	messages uint64
	delay    time.Duration
	gaps     uint64
}

// offerWrites returns a row of fanOut's table.
func (d *deployment) offerWrites(caches []*productCache, listeners []func() hearing, rate int) []float64 {
	window := 8 * time.Second / time.Duration(d.shrink)
	writes := int(float64(rate) * window.Seconds())
	before := make([]hearing, len(listeners))
	for i, heard := range listeners {
		before[i] = heard()
	}

	var took, heard, delay, gaps float64
	ownNanos := d.cpuNanos()
	spent := d.spent(func() {
		start := time.Now()
		d.spread(writes, background, writes, func(ctx context.Context, i int) error {
			time.Sleep(time.Until(start.Add(window * time.Duration(i) / time.Duration(writes))))
			return caches[i%len(caches)].Invalidate(ctx, strconv.Itoa(1e6+i))
		})
		time.Sleep(time.Until(start.Add(window)))
		for i, listener := range listeners {
			// A node that has seen a gap has given up on some of the messages.
			after := listener()
			for ; after.messages-before[i].messages < uint64(writes) && after.gaps == before[i].gaps; after = listener() {
				if time.Sleep(time.Millisecond); time.Since(start) > time.Minute {
					d.tb.Fatalf("a node heard %d of %d writes", after.messages-before[i].messages, writes)
				}
			}
			heard += float64(after.messages - before[i].messages)
			delay += 1e3 * (after.delay - before[i].delay).Seconds()
			gaps += float64(after.gaps - before[i].gaps)
		}
		took = time.Since(start).Seconds()
	})
	own := (d.cpuNanos() - ownNanos) / 1e9
	return []float64{
		float64(writes) / took, 100 * heard / max(float64(writes*len(listeners)), 1), delay / max(heard, 1), gaps,
		slices.Max(spent.cpu) / took, sum(spent.cpu) / took, own / took,
	}
}
