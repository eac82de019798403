package main

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/local"
	"github.com/tiercache/tiercache/local/offheap"
)

// resident returns the process's resident bytes, or NaN where the system is not Linux.
func resident() float64 {
	var size, pages float64
	statm, _ := os.ReadFile("/proc/self/statm")
	if _, err := fmt.Sscan(string(statm), &size, &pages); err != nil {
		return math.NaN()
	}
	return pages * float64(os.Getpagesize())
}

// offHeapMemory takes one cache through several sizes of value. Each phase
// loops over new keys that just overfill it, which have to displace the old ones.
func (s *session) offHeapMemory() error {
	const budget, passes = 256 * mib, 12
	t := &report.Table{
		Title: "Memory of one off-heap cache of 256 MiB, as its values change size", Corner: "bytes a value", Decimals: 2,
		Columns: []string{"last pass: hit rate", "overhead an entry", "resident / budget", "highest"},
	}
	debug.FreeOSMemory()
	before := resident()
	c, err := offheap.New(offheap.Options{MaxBytes: budget})
	if err != nil {
		return err
	}
	defer c.Close()
	for phase, size := range []int{valueBytes, 4096, 64, 1024, valueBytes} {
		var buf keyBuffer
		value, keys, highest := make([]byte, size), budget/(size+keyBytes+72), 0.0
		var hits uint64
		for i := range passes * keys {
			if i == (passes-1)*keys {
				hits = c.Stats().Hits
			}
			key := buf.key(phase<<24 + i%keys)
			if _, ok := c.Get(value[:0], key); !ok {
				if err := c.Set(key, value); err != nil {
					return err
				}
			}
			if i%10_000 == 0 {
				highest = max(highest, resident()-before)
			}
		}
		entries, payload := 0.0, 0.0
		for key := range c.Keys() {
			value, _ = c.Peek(value[:0], key)
			entries, payload = entries+1, payload+float64(len(key)+len(value))
		}
		debug.FreeOSMemory()
		t.Add(fmt.Sprint(size), 100*float64(c.Stats().Hits-hits)/float64(keys), (budget-payload)/entries, (resident()-before)/budget, highest/budget)
	}
	show(t)
	return nil
}

// offHeapCollector times a garbage collection beside a cache of 64-byte values.
func (s *session) offHeapCollector() error {
	const size = 64
	counts := []int{10_000, 100_000, 1_000_000, 10_000_000}
	t := &report.Table{Title: "Milliseconds of processor time for one collection", Corner: "cache", Decimals: 2}
	for _, n := range counts {
		t.Columns = append(t.Columns, fmt.Sprint(n))
	}
	measure := func(name string, set func(key string, value []byte)) {
		var times []float64
		var buf keyBuffer
		n, value := 0, make([]byte, size)
		for _, count := range counts {
			for ; n < count; n++ {
				set(buf.key(n), value)
			}
			millis, _ := s.medians(1, func(int) (float64, error) { return collectionTime().Seconds() * 1000, nil })
			times = append(times, millis[0])
		}
		t.Add(name, times...)
	}

	off, err := offheap.New(offheap.Options{MaxBytes: 2000 * mib})
	if err != nil {
		return err
	}
	measure("offheap", func(key string, value []byte) { _ = off.Set(key, value) })
	if evicted := off.Stats().Evictions; off.Close() != nil || evicted > 0 {
		return fmt.Errorf("the cache evicted %d entries, or did not close", evicted)
	}
	objects, err := local.New(local.Options[string, string]{})
	if err != nil {
		return err
	}
	defer objects.Close()
	measure("local", func(key string, value []byte) { objects.Set(strings.Clone(key), string(value)) })
	show(t)
	return nil
}

// collectionTime runs a collection, and returns its processor time where the system has that.
func collectionTime() time.Duration {
	began := time.Now()
	before, _ := cpuTime()
	runtime.GC()
	if after, ok := cpuTime(); ok {
		return after - before
	}
	return time.Since(began)
}
