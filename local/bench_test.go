package local

import (
	"math/rand/v2"
	"strconv"
	"testing"
	"time"
)

// These benchmarks are for profiling. The module benchmarks compares with other caches.

const (
	benchEntries = 10_000
	benchSpan    = 1 << 16
)

func benchmark(b *testing.B, op func(c *Cache[string, string], hot, distinct string)) {
	c, err := New(Options[string, string]{MaxEntries: benchEntries, ExpireAfterWrite: time.Hour})
	if err != nil {
		b.Fatal(err)
	}
	defer c.Close()
	distinct, hot := make([]string, benchSpan), make([]string, benchSpan)
	for i := range distinct {
		distinct[i] = "product:" + strconv.Itoa(1e7+i)
	}
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, benchEntries-1)
	for i := range hot {
		hot[i] = distinct[zipf.Uint64()]
	}
	for _, key := range distinct[:benchEntries] {
		c.Set(key, key)
	}
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for i := rand.N(benchSpan); pb.Next(); i++ {
			op(c, hot[i%benchSpan], distinct[i%benchSpan])
		}
	})
}

func BenchmarkGet(b *testing.B) {
	benchmark(b, func(c *Cache[string, string], key, _ string) { c.Get(key) })
}

func BenchmarkUpdate(b *testing.B) {
	benchmark(b, func(c *Cache[string, string], key, _ string) { c.Set(key, key) })
}

func BenchmarkChurn(b *testing.B) {
	benchmark(b, func(c *Cache[string, string], _, key string) { c.Set(key, key) })
}
