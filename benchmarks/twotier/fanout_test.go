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

func BenchmarkThousandNodes(b *testing.B) {
	bench(b, func(r *rig) { r.fanOut(r.deploy(0), 1000, 0, 100, 500, 1000) })
}

// BenchmarkShards has fewer nodes, so that a small machine can run every server.
func BenchmarkShards(b *testing.B) {
	bench(b, func(r *rig) {
		for primaries := 1; primaries <= 3; primaries++ {
			r.fanOut(r.deploy(primaries), 100, 0, 200)
		}
	})
}

// fanOut has many nodes, each with its own client, hear writes of one key each.
// The writes come from all the nodes in turn, at each of some steady rates.
//
// The nodes share this machine with Redis, and need more CPU than it does. So the
// figure that carries over to a fleet is the CPU time of the busiest server.
func (r *rig) fanOut(d *deployment, nodes int, rates ...int) {
	defer d.close()
	caches := make([]*productCache, nodes)
	for i := range caches {
		o := tiered.Options[string, product.Product]{Redis: d.newClient(), MaxEntries: 100}
		o.Remote.WriteBudget = time.Minute
		if d.options.IsClusterMode {
			o.Remote.Partitions = 6 // which one, two or three shards share evenly
		}
		caches[i] = d.newCache(o)
		time.Sleep(time.Millisecond) // a fleet does not start, or beat, in step
	}
	t := &report.Table{
		Title: fmt.Sprintf("Writes heard by %d nodes, %s", nodes, d.name), Corner: "offered writes/s", Decimals: 2,
		Columns: []string{"writes/s", "% heard", "mean delay, ms", "gaps", "cores of the busiest server", "of all servers", "of the nodes"},
	}
	for _, rate := range rates {
		awaitHealth(r, caches...)
		t.Add(strconv.Itoa(rate), d.offerWrites(caches, rate)...)
	}
	r.print(t)
}

// offerWrites returns a row of fanOut's table.
func (d *deployment) offerWrites(caches []*productCache, rate int) []float64 {
	window := 4 * time.Second / time.Duration(d.shrink)
	writes := int(float64(rate) * window.Seconds())
	before := make([]tiered.Stats, len(caches))
	for i, c := range caches {
		before[i] = c.Stats()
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
		for i, c := range caches {
			// A node that has seen a gap has given up on some of the messages.
			for s := c.Stats(); s.Messages-before[i].Messages < uint64(writes) && s.Gaps == before[i].Gaps; s = c.Stats() {
				if time.Sleep(time.Millisecond); time.Since(start) > time.Minute {
					d.tb.Fatalf("a node heard %d of %d writes", s.Messages-before[i].Messages, writes)
				}
			}
			after := c.Stats()
			heard += float64(after.Messages - before[i].Messages)
			delay += 1e3 * (after.PropagationTime - before[i].PropagationTime).Seconds()
			gaps += float64(after.Gaps - before[i].Gaps)
		}
		took = time.Since(start).Seconds()
	})
	own := (d.cpuNanos() - ownNanos) / 1e9
	return []float64{
		float64(writes) / took, 100 * heard / max(float64(writes*len(caches)), 1), delay / max(heard, 1), gaps,
		slices.Max(spent.cpu) / took, sum(spent.cpu) / took, own / took,
	}
}
