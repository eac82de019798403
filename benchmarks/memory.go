package main

import (
	"runtime"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/caches"
	"github.com/tiercache/tiercache/benchmarks/internal/report"
)

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // the first leaves what pools and finalizers held
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// memory measures what a cache adds to the heap. The bytes of keys and values
// exist beforehand, so only their string headers count.
func (s *session) memory() error {
	const extra = largeCache / 4
	makers, keys := caches.All[string, string](), makeKeys(largeCache+extra)
	t := &report.Table{Title: "Bytes per entry at a million entries", Corner: "cache", Columns: namesOf(makers), Decimals: 1}
	var timed, evicting, plain []float64
	for _, m := range makers {
		for _, ttl := range []time.Duration{ttl, 0} {
			before := liveHeap()
			c, err := filled(m, keys[:largeCache], value, ttl)
			if err != nil {
				return err
			}
			perEntry := func() float64 { return (liveHeap() - before) / float64(c.Len()) }
			if ttl == 0 {
				plain = append(plain, perEntry())
			} else {
				timed = append(timed, perEntry())
				for _, key := range keys[largeCache:] {
					c.Set(key, value)
				}
				c.CleanUp()
				evicting = append(evicting, perEntry())
			}
			c.Close()
			time.Sleep(50 * time.Millisecond) // for its goroutines to end and let go of it
		}
	}
	runtime.KeepAlive(keys)
	t.Add("with a TTL", timed...)
	t.Add("with a TTL, evicting", evicting...)
	t.Add("no TTL", plain...)
	show(t)
	return s.chart("memory", t)
}

// flood measures how far over its bound a cache gets while eight goroutines write
// new keys. It leaves out ristretto, which drops the writes it cannot keep up with.
func (s *session) flood() error {
	const writers, lookEvery = 8, 64
	makers, keys := caches.All[string, string]()[:3], makeKeys(span)
	t := &report.Table{Title: "Most entries seen under a write flood", Corner: "bound", Columns: namesOf(makers)}
	var peaks []float64
	for _, m := range makers {
		c, err := m.New(speedEntries, ttl)
		if err != nil {
			return err
		}
		var peak atomic.Int64
		nanosPerOp(func(i int) {
			c.Set(keys[i%span], value)
			if i%lookEvery == 0 {
				for n, seen := int64(c.Len()), peak.Load(); n > seen && !peak.CompareAndSwap(seen, n); {
					seen = peak.Load()
				}
			}
		}, writers, time.Duration(s.rounds)*s.duration)
		c.Close()
		peaks = append(peaks, float64(peak.Load()))
	}
	t.Add("10,000", peaks...)
	show(t)
	return nil
}
