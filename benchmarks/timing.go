package main

import (
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/caches"
)

const (
	ttl   = time.Hour
	value = "value"

	// span is the length of a workload, after which it repeats.
	span = 1 << 20

	// batch is how many operations a goroutine does between looks at the time.
	batch = 256
)

// operation is the i-th step of a workload.
type operation func(i int)

// nanosPerOp runs op on a goroutine per core for about d, and returns the time
// that passed for each operation. Each goroutine starts at its own share of span.
//
// On one core it counts the process's processor time where the system has it.
// That is the same on a quiet machine, and leaves out other processes on a busy one.
func nanosPerOp(op operation, cores int, d time.Duration) float64 {
	return timeWorkers(func() operation { return op }, cores, d)
}

// timeWorkers is nanosPerOp where each goroutine makes its own operation.
func timeWorkers(worker func() operation, cores int, d time.Duration) float64 {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	runtime.GC()
	var done atomic.Int64
	var wg sync.WaitGroup
	cpuBefore, _ := cpuTime()
	began := time.Now()
	for g := range cores {
		wg.Go(func() {
			op, first := worker(), g*span/cores
			i := first
			for ; i == first || time.Since(began) < d; i += batch {
				for j := range batch {
					op(i + j)
				}
			}
			done.Add(int64(i - first))
		})
	}
	wg.Wait()
	took := time.Since(began)
	if cpu, ok := cpuTime(); ok && cores == 1 {
		took = cpu - cpuBefore
	}
	return float64(took) / float64(done.Load())
}

// medians measures n things in turn, round after round, so that a slow spell of
// the machine hits all alike, and returns the median for each.
func (s *session) medians(n int, measure func(i int) (float64, error)) ([]float64, error) {
	results := make([][]float64, n)
	for range s.rounds {
		for i := range results {
			result, err := measure(i)
			if err != nil {
				return nil, err
			}
			results[i] = append(results[i], result)
		}
	}
	medians := make([]float64, n)
	for i, r := range results {
		slices.Sort(r)
		medians[i] = r[len(r)/2]
	}
	return medians, nil
}

func makeKeys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = "product:" + strconv.Itoa(1e7+i)
	}
	return keys
}

// filled returns a cache that holds keys and has room for no more.
func filled[V any](m caches.Maker[string, V], keys []string, value V, ttl time.Duration) (caches.Cache[string, V], error) {
	c, err := m.New(len(keys), ttl)
	if err != nil {
		return nil, err
	}
	for i, key := range keys {
		c.Set(key, value)
		if i%1000 == 0 {
			c.CleanUp() // or ristretto would drop writes
		}
	}
	c.CleanUp()
	return c, nil
}

func namesOf[K caches.Key, V any](makers []caches.Maker[K, V]) []string {
	names := make([]string, len(makers))
	for i, m := range makers {
		names[i] = m.Name
	}
	return names
}
