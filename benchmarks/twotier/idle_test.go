package twotier

import (
	"fmt"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/tiered"
)

func BenchmarkManyCaches(b *testing.B) { bench(b, (*rig).manyCaches) }

// manyCaches shows what idle caches on one client cost.
func (r *rig) manyCaches() {
	t := &report.Table{
		Title: "Idle caches on one Redis client", Corner: "caches", Decimals: 1,
		Columns: []string{"connections", "goroutines", "heartbeats/s", "round trips/s", "Redis CPU ms/s"},
	}
	connections := func() float64 {
		n, err := strconv.ParseFloat(r.server.Info("connected_clients"), 64)
		r.check(err)
		return n
	}
	others, goroutines, client := connections(), runtime.NumGoroutine(), r.server.Client()
	var caches []*tiered.Cache[string, product.Product]
	heartbeats := func() (n uint64) {
		for _, c := range caches {
			n += c.Stats().Heartbeats
		}
		return n
	}
	for _, count := range []int{1, 50} {
		for len(caches) < count {
			c := newTiered(r, tiered.Options[string, product.Product]{Name: fmt.Sprint("cache-", len(caches)), Redis: client, Load: r.load})
			defer c.Close()
			caches = append(caches, c)
		}
		var beats uint64
		spent := r.measure(1, func() {
			beats = heartbeats()
			time.Sleep(4 * time.Second / time.Duration(r.shrink))
			beats = heartbeats() - beats
		})
		seconds := spent.nanos / 1e9
		t.Add(fmt.Sprint(count), connections()-others, float64(runtime.NumGoroutine()-goroutines),
			float64(beats)/seconds, spent.trips/seconds, spent.redisNanos/1e6/seconds)
	}
	r.print(t)
}
