package main

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/tiercache/tiercache/benchmarks/internal/caches"
	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/internal/trace"
)

const speedEntries = 10_000

// A draw returns a source of numbers below n.
type draw func(rng *rand.Rand, n int) func() int

func zipf(rng *rand.Rand, n int) func() int { return trace.Zipf(rng, n, 0.99) }

// libraryZipf is the standard library's, whose exponent must be above 1.
func libraryZipf(rng *rand.Rand, n int) func() int {
	z := rand.NewZipf(rng, 1.01, 1, uint64(n-1))
	return func() int { return int(z.Uint64()) }
}

func inTurn(_ *rand.Rand, n int) func() int {
	i := -1
	return func() int { i++; return i % n }
}

// accessOrder returns indexes below n. They hold no pointers, so that the
// garbage collector's work is for the cache and not for the benchmark.
func accessOrder(n int, d draw) []int32 {
	order, next := make([]int32, span), d(rand.New(rand.NewPCG(3, 4)), n)
	for i := range order {
		order[i] = int32(next())
	}
	return order
}

// An input is the keys of a workload, the order in which it takes them, and the value that it writes.
type input[V any] struct {
	keys  []string
	order []int32
	value V
}

func read[V any](c caches.Cache[string, V], in input[V]) operation {
	return func(i int) { c.Get(in.keys[in.order[i%span]]) }
}

func write[V any](c caches.Cache[string, V], in input[V]) operation {
	return func(i int) { c.Set(in.keys[in.order[i%span]], in.value) }
}

func mixed[V any](c caches.Cache[string, V], in input[V]) operation {
	return func(i int) {
		if key := in.keys[in.order[i%span]]; i%4 == 0 {
			c.Set(key, in.value)
		} else {
			c.Get(key)
		}
	}
}

func setOnMiss[V any](c caches.Cache[string, V], in input[V]) operation {
	return func(i int) {
		key := in.keys[in.order[i%span]]
		if _, ok := c.Get(key); !ok {
			c.Set(key, in.value)
		}
	}
}

// workload is an operation on a key, over a sequence of keys.
type workload[V any] struct {
	name string
	keys int // how many there are; the cache starts with the first speedEntries
	draw draw
	op   func(caches.Cache[string, V], input[V]) operation
}

func workloads[V any](skewed draw) []workload[V] {
	return []workload[V]{
		{"reads", speedEntries, skewed, read[V]},
		{"75/25", speedEntries, skewed, mixed[V]},
		{"writes", speedEntries, skewed, write[V]},
		{"churn", span, inTurn, write[V]},
		{"set on miss", span, skewed, setOnMiss[V]},
	}
}

func (s *session) speed() error {
	rates, err := timeWorkloads(s, "string values, Zipf 0.99", zipf, value)
	if err != nil {
		return err
	}
	return s.chart("speed", rates)
}

func (s *session) pointers() error {
	_, err := timeWorkloads(s, "pointer values, rand.Zipf 1.01", libraryZipf, new(value))
	return err
}

// timeWorkloads shows the time of each workload, and returns the rates.
func timeWorkloads[V any](s *session, title string, skewed draw, value V) (*report.Table, error) {
	makers := caches.All[string, V]()
	names := namesOf(makers)
	times := &report.Table{
		Title: "Nanoseconds per operation: " + title, Corner: "workload, cores", Decimals: 2,
		Columns: append(slices.Clone(names), "best peer / local"),
	}
	rates := &report.Table{Title: "Million operations a second, by workload and cores", Columns: names}
	for _, cores := range s.cores {
		for _, w := range workloads[V](skewed) {
			in := input[V]{makeKeys(w.keys), accessOrder(w.keys, w.draw), value}
			nanos, err := s.medians(len(makers), func(i int) (float64, error) {
				c, err := filled(makers[i], in.keys[:speedEntries], value, ttl)
				if err != nil {
					return 0, err
				}
				defer c.Close()
				return nanosPerOp(w.op(c, in), cores, s.duration), nil
			})
			if err != nil {
				return nil, err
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
	return rates, nil
}
