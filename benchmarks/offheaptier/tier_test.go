package offheaptier

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredcbor"
)

const (
	products = 200_000
	objects  = 10_000
	budget   = 256 << 20
	rounds   = 7
)

type (
	options = tiered.Options[int64, product.Product]
	cache   = tiered.Cache[int64, product.Product]
)

// warmed returns a cache that has read every product.
func warmed(b *testing.B, server *testserver.Server, o options) *cache {
	o.Name, o.Redis, o.MaxEntries = "product", server.Client(), objects
	o.Values.Codec, o.Remote.ReadBudget = tieredcbor.Codec[product.Product](), 250*time.Millisecond
	o.Load = func(_ context.Context, id int64) (product.Product, error) { return product.New(id), nil }
	o.LoadMany = func(_ context.Context, ids []int64) (map[int64]product.Product, error) {
		rows := make(map[int64]product.Product, len(ids))
		for _, id := range ids {
			rows[id] = product.New(id)
		}
		return rows, nil
	}
	c, err := tiered.New(o)
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, c.Close()) })
	ids := make([]int64, products)
	for i := range ids {
		ids[i] = int64(i)
	}
	require.NoError(b, c.Warm(b.Context(), ids))
	return c
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// timeReads returns the nanoseconds that a read takes, of products that the object tier lacks.
func timeReads(b *testing.B, c *cache, reads int) float64 {
	held := map[int64]bool{}
	for id := range c.Keys() {
		held[id] = true
	}
	ids := slices.DeleteFunc(rand.Perm(products), func(id int) bool { return held[int64(id)] })[:reads]
	misses, began := c.Stats().Misses, time.Now()
	for _, id := range ids {
		if p, err := c.Get(context.Background(), int64(id)); err != nil || p.ID != int64(id) {
			b.Fatalf("product %d: got %d, %v", id, p.ID, err)
		}
	}
	took := time.Since(began)
	require.Equal(b, misses, c.Stats().Misses, "reads that went to the database")
	return float64(took) / float64(reads)
}

func BenchmarkHit(b *testing.B) {
	server := testserver.Start(b)
	noSweep := tiered.ConsistencyOptions{SweepInterval: time.Hour}
	with := warmed(b, server, options{Consistency: noSweep, OffHeapBytes: budget})
	without := warmed(b, server, options{Consistency: noSweep})
	var offHeap, redis, ratios []float64
	for b.Loop() {
		for range rounds {
			near, far := timeReads(b, with, 150_000), timeReads(b, without, 5000)
			offHeap, redis, ratios = append(offHeap, near), append(redis, far), append(ratios, far/near)
		}
	}
	stats := with.Stats()
	require.Zero(b, stats.RedisHits+stats.VersionChecks)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(offHeap), "ns/off-heap-hit")
	b.ReportMetric(median(redis), "ns/Redis-hit")
	b.ReportMetric(median(ratios), "Redis/off-heap")
	b.ReportMetric(float64(stats.OffHeapBytes)/float64(stats.OffHeapEntries), "B/entry")
}

// sweeps returns the median length of a sweep in milliseconds, and in
// microseconds the 99th percentile of the reads that were made during those sweeps.
func sweeps(b *testing.B, server *testserver.Server, offHeapBytes int64) (millis, slowRead float64) {
	type span struct{ start, end time.Time }
	swept := make(chan span, 1)
	c := warmed(b, server, options{
		OffHeapBytes: offHeapBytes, Consistency: tiered.ConsistencyOptions{SweepInterval: time.Second / 2},
		Observers: []tiered.Observer{{Event: func(e tiered.Event) {
			if e.Kind == tiered.EventSweep {
				select {
				case swept <- span{time.Now().Add(-e.Duration), time.Now()}:
				default:
				}
			}
		}}},
	})
	defer c.Close()
	<-swept // this one may have met a cache that was still filling
	var lengths, during []float64
	var reads []span
	for len(lengths) < rounds {
		start := time.Now()
		_, err := c.Get(context.Background(), rand.Int64N(products))
		reads = append(reads, span{start, time.Now()})
		require.NoError(b, err)
		select {
		case sweep := <-swept:
			lengths = append(lengths, sweep.end.Sub(sweep.start).Seconds()*1e3)
			for _, r := range reads {
				if r.end.After(sweep.start) {
					during = append(during, r.end.Sub(r.start).Seconds()*1e6)
				}
			}
			reads = reads[:0]
		case <-time.After(200 * time.Microsecond):
		}
	}
	slices.Sort(during)
	return median(lengths), during[len(during)*99/100]
}

func BenchmarkSweep(b *testing.B) {
	server := testserver.Start(b)
	for b.Loop() {
		without, slowWithout := sweeps(b, server, 0)
		with, slowWith := sweeps(b, server, budget)
		b.ReportMetric(without, "ms/sweep-without")
		b.ReportMetric(with, "ms/sweep-with")
		b.ReportMetric(with/without, "with/without")
		b.ReportMetric(slowWithout, "µs/p99-read-without")
		b.ReportMetric(slowWith, "µs/p99-read-with")
	}
	b.ReportMetric(0, "ns/op")
}
