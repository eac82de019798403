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

// heartbeats shows what idle nodes cost Redis: the CPU time of all its servers,
// less what they spend with no node.
func (r *rig) heartbeats(nodes, cachesEach int) {
	t := &report.Table{
		Title:    fmt.Sprintf("Heartbeats of %d idle nodes with %d caches each", nodes, cachesEach),
		Columns:  []string{"partitions", "Redis CPU ms/s, for one cache on one node", "for all", "with no node"},
		Decimals: 2,
	}
	for _, start := range r.layouts() {
		d := start()
		millisPerSecond := func() float64 {
			window := 5 * time.Second / time.Duration(r.shrink)
			return 1e3 * sum(d.cpuSeconds(func() { time.Sleep(window) })) / window.Seconds()
		}
		idle := millisPerSecond()
		var caches []*productCache
		for range nodes {
			client := d.newClient()
			for i := range cachesEach {
				caches = append(caches, d.newCache(tiered.Options[string, product.Product]{Name: fmt.Sprint("cache-", i), Redis: client}))
			}
		}
		awaitHealth(r, caches...)
		time.Sleep(3 * time.Second / time.Duration(r.shrink)) // what a node does only as it starts is left out
		spent := millisPerSecond() - idle
		for _, c := range caches {
			if health := c.Health(); health.Degraded {
				r.tb.Fatalf("a node did not keep up: %v", health.Problems)
			}
		}
		t.Add(d.name, float64(caches[0].Stats().Partitions), spent/float64(len(caches)), spent, idle)
		d.close()
	}
	r.print(t)
}

// layouts returns the ways to start one server, three primaries, and those with
// replicas. A shrunken run leaves out the last.
func (r *rig) layouts() []func() *deployment {
	all := []func() *deployment{func() *deployment { return r.deploy(0) }, func() *deployment { return r.deploy(3) }, r.deployWithReplicas}
	if r.shrink > 1 {
		return all[:2]
	}
	return all
}
