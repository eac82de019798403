package main

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/tiercache/tiercache/benchmarks/internal/caches"
	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/internal/trace"
)

const (
	speedEntries = 10_000
	zipfExponent = 0.99
	shortSpan    = 1 << 16 // accesses in a sequence over the cached keys
	longSpan     = 1 << 20 // and in one over many more
)

type workload struct {
	name string
	span int
	op   operation
}

func zipfSequence(keys []string, length int) []string {
	next := trace.Zipf(rand.New(rand.NewPCG(3, 4)), len(keys), zipfExponent)
	sequence := make([]string, length)
	for i := range sequence {
		sequence[i] = keys[next()]
	}
	return sequence
}

// workloads returns the workloads for a cache that holds the first speedEntries keys.
func workloads(keys []string) []workload {
	cached, wide := zipfSequence(keys[:speedEntries], shortSpan), zipfSequence(keys, longSpan)
	return []workload{
		{"reads", shortSpan, func(c caches.Cache[string], i int) { c.Get(cached[i%shortSpan]) }},
		{"75/25", shortSpan, func(c caches.Cache[string], i int) {
			if i%4 == 0 {
				c.Set(cached[i%shortSpan], value)
			} else {
				c.Get(cached[i%shortSpan])
			}
		}},
		{"writes", shortSpan, func(c caches.Cache[string], i int) { c.Set(cached[i%shortSpan], value) }},
		{"churn", longSpan, func(c caches.Cache[string], i int) { c.Set(keys[i%longSpan], value) }},
		{"set on miss", longSpan, func(c caches.Cache[string], i int) {
			if _, ok := c.Get(wide[i%longSpan]); !ok {
				c.Set(wide[i%longSpan], value)
			}
		}},
	}
}

func (s *session) speed() error {
	makers, keys := caches.All[string](), makeKeys(longSpan)
	names, loads := namesOf(makers), workloads(keys)
	times := &report.Table{
		Title: "Nanoseconds per operation", Corner: "workload, cores", Decimals: 2,
		Columns: append(slices.Clone(names), "best peer / local"),
	}
	rates := &report.Table{Title: "Million operations a second, by workload and cores", Columns: names}
	for _, cores := range s.cores {
		for _, w := range loads {
			nanos, err := s.medians(len(makers), func(i int) (float64, error) {
				c, err := filled(makers[i], keys[:speedEntries], ttl)
				if err != nil {
					return 0, err
				}
				defer c.Close()
				return nanosPerOp(c, w.op, cores, w.span, s.duration), nil
			})
			if err != nil {
				return err
			}
			label := fmt.Sprintf("%s, %d", w.name, cores)
			times.Add(label, append(slices.Clone(nanos), slices.Min(nanos[1:])/nanos[0])...)
			for i := range nanos {
				nanos[i] = 1000 / nanos[i]
			}
			rates.Add(label, nanos...)
		}
	}
	show(times)
	return s.chart("speed", rates)
}
