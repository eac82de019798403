package twotier

import (
	"fmt"
	"testing"
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/tiered"
)

func BenchmarkHeartbeats(b *testing.B) { bench(b, func(r *rig) { r.heartbeats(10, 5) }) }

// heartbeats shows what idle nodes cost Redis: what all its servers spend, less
// what they spend with no node.
func (r *rig) heartbeats(nodes, cachesEach int) {
	t := &report.Table{
		Title:    fmt.Sprintf("Heartbeats of %d idle nodes with %d caches each, for one cache on one node", nodes, cachesEach),
		Columns:  []string{"partitions", "Redis CPU ms/s", "bytes/s", "replicated bytes/s", "connections a node"},
		Decimals: 2,
	}
	window := 3 * time.Second / time.Duration(r.shrink)
	wait := func() { time.Sleep(window) }
	for _, start := range r.layouts() {
		d := start()
		idle := d.spent(wait)
		var caches []*productCache
		joining := d.spent(func() {
			for range nodes {
				client := d.newClient()
				for i := range cachesEach {
					caches = append(caches, d.newCache(tiered.Options[string, product.Product]{Name: fmt.Sprint("cache-", i), Redis: client}))
				}
			}
			awaitHealth(r, caches...)
			wait() // what a node does only as it starts is left out
		})
		busy := d.spent(wait)
		for _, c := range caches {
			if health := c.Health(); health.Degraded {
				r.tb.Fatalf("a node did not keep up: %v", health.Problems)
			}
		}
		each := 1 / window.Seconds() / float64(len(caches))
		t.Add(d.name, float64(caches[0].Stats().Partitions), 1e3*(sum(busy.cpu)-sum(idle.cpu))*each,
			(busy.bytes-idle.bytes)*each, (busy.replicated-idle.replicated)*each, joining.connections/float64(nodes))
		d.close()
	}
	r.print(t)
}
