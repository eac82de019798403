package twotier

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/tiered"
)

func BenchmarkWriteDelay(b *testing.B) { bench(b, (*rig).writeDelay) }

// writeDelay times writes from just before Invalidate until each of three other
// nodes has dropped its copy.
func (r *rig) writeDelay() {
	t := &report.Table{Title: "Delay of a write, ms", Columns: []string{"p50", "p99", "p99.9", "slowest"}, Decimals: 2}
	for _, start := range r.layouts() {
		d := start()
		delays := d.timeWrites(3000/r.shrink, 3)
		slices.Sort(delays)
		at := func(share float64) float64 { return 1e3 * delays[int(share*float64(len(delays)-1))].Seconds() }
		t.Add(d.name, at(0.5), at(0.99), at(0.999), at(1))
		d.close()
	}
	r.print(t)
}

func (d *deployment) timeWrites(writes, nodes int) (delays []time.Duration) {
	ctx, heard := context.Background(), make(chan time.Time, writes*nodes)
	observer := tiered.Observer{Event: func(e tiered.Event) {
		if e.Kind == tiered.EventMessage {
			heard <- time.Now()
		}
	}}
	writer := d.newCache(tiered.Options[string, product.Product]{Redis: d.newClient()})
	readers := make([]*productCache, nodes)
	for i := range readers {
		readers[i] = d.newCache(tiered.Options[string, product.Product]{Redis: d.newClient(), Observers: []tiered.Observer{observer}})
	}
	awaitHealth(d.rig, append(readers, writer)...)
	for i := range writes {
		key, loads := strconv.Itoa(i%100), d.loads.Load()
		for _, c := range readers {
			_, err := c.Get(ctx, key)
			d.check(err)
		}
		d.expectLoads(loads, 1) // the last write to the key left no copy anywhere
		start := time.Now()
		d.check(writer.Invalidate(ctx, key))
		for range readers {
			select {
			case at := <-heard:
				delays = append(delays, at.Sub(start))
			case <-time.After(time.Minute):
				d.tb.Fatal("a message was lost")
			}
		}
	}
	return delays
}
