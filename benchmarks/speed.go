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
)

// workload is an operation on a key, over a sequence of keys.
type workload struct {
	name string
	keys int // how many there are; the cache starts with the first speedEntries
	zipf bool
	op   func(keys []string, order []int32) operation
}

// accessOrder returns indexes below n. They hold no pointers, so that the
// garbage collector's work is for the cache and not for the benchmark.
func accessOrder(n int, zipf bool) []int32 {
	order := make([]int32, span)
	next := trace.Zipf(rand.New(rand.NewPCG(3, 4)), n, zipfExponent)
	for i := range order {
		if order[i] = int32(i % n); zipf {
			order[i] = int32(next())
		}
	}
	return order
}

func read(keys []string, order []int32) operation {
	return func(c caches.Cache[string], i int) { c.Get(keys[order[i%span]]) }
}

func write(keys []string, order []int32) operation {
	return func(c caches.Cache[string], i int) { c.Set(keys[order[i%span]], value) }
}

func mixed(keys []string, order []int32) operation {
	return func(c caches.Cache[string], i int) {
		if key := keys[order[i%span]]; i%4 == 0 {
			c.Set(key, value)
		} else {
			c.Get(key)
		}
	}
}

func setOnMiss(keys []string, order []int32) operation {
	return func(c caches.Cache[string], i int) {
		key := keys[order[i%span]]
		if _, ok := c.Get(key); !ok {
			c.Set(key, value)
		}
	}
}

var workloads = []workload{
	{"reads", speedEntries, true, read},
	{"75/25", speedEntries, true, mixed},
	{"writes", speedEntries, true, write},
	{"churn", span, false, write},
	{"set on miss", span, true, setOnMiss},
}

func (s *session) speed() error {
	makers := caches.All[string]()
	names := namesOf(makers)
	times := &report.Table{
		Title: "Nanoseconds per operation", Corner: "workload, cores", Decimals: 2,
		Columns: append(slices.Clone(names), "best peer / local"),
	}
	rates := &report.Table{Title: "Million operations a second, by workload and cores", Columns: names}
	for _, cores := range s.cores {
		for _, w := range workloads {
			keys := makeKeys(w.keys)
			op := w.op(keys, accessOrder(w.keys, w.zipf))
			nanos, err := s.medians(len(makers), func(i int) (float64, error) {
				c, err := filled(makers[i], keys[:speedEntries], ttl)
				if err != nil {
					return 0, err
				}
				defer c.Close()
				return nanosPerOp(c, op, cores, s.duration), nil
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
