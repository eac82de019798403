package main

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tiercache/tiercache/benchmarks/internal/caches"
	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/internal/sim"
	"github.com/tiercache/tiercache/benchmarks/internal/trace"
	"github.com/tiercache/tiercache/local"
)

// usualSizes are the cache sizes for well-known public traces, by name.
var usualSizes = map[string][]int{
	"web07": {300, 1200, 3000}, "web12": {300, 1200, 3000}, "orm-night": {625, 2500, 10_000},
	"oltp": {1000, 5000, 15_000}, "gli": {500, 1000}, "loop": {500}, "multi2": {600, 1800}, "corda": {512},
}

// cell is a trace at one cache size.
type cell struct {
	trace.Trace
	size int
}

func (c cell) String() string { return fmt.Sprintf("%s, %d", c.Name, c.size) }

func (c cell) percent(hits int) float64 { return 100 * float64(hits) / float64(len(c.Keys)) }

// cells runs a trace of no usual size at 1%, 5% and 20% of its keys.
func (s *session) cells() []cell {
	var cells []cell
	for _, t := range s.traces {
		sizes := s.sizes
		if sizes == nil {
			sizes = usualSizes[t.Name]
		}
		if sizes == nil {
			sizes = slices.Compact([]int{max(t.Distinct/100, 1), max(t.Distinct/20, 1), max(t.Distinct/5, 1)})
		}
		for _, size := range sizes {
			cells = append(cells, cell{t, size})
		}
	}
	return cells
}

// replay gets each key and sets it on a miss, and returns the hit rate. The
// goroutines take turns at the trace. With settle, the upkeep follows each Set.
func replay(m caches.Maker[int32, string], cell cell, goroutines int, settle bool) (float64, error) {
	c, err := m.New(cell.size, 0)
	if err != nil {
		return 0, err
	}
	defer c.Close()
	var next, hits atomic.Int64
	var wg sync.WaitGroup
	for range goroutines {
		wg.Go(func() {
			found := int64(0)
			for i := next.Add(1); i <= int64(len(cell.Keys)); i = next.Add(1) {
				key := cell.Keys[i-1]
				if _, ok := c.Get(key); ok {
					found++
					continue
				}
				c.Set(key, value)
				if settle {
					c.CleanUp()
				}
			}
			hits.Add(found)
		})
	}
	wg.Wait()
	return cell.percent(int(hits.Load())), nil
}

// peers returns the caches whose hit rates are compared.
func peers() []caches.Maker[int32, string] {
	makers := append(caches.All[int32, string](), caches.Local[int32, string](true))
	makers[slices.Index(namesOf(makers), "otter")] = caches.Otter[int32, string](true)
	return makers
}

// hitRates has a column for each cache, and then for each simulated policy.
func hitRates(title string, cells []cell, makers []caches.Maker[int32, string]) (*report.Table, error) {
	policies := sim.All()
	t := &report.Table{Title: title, Corner: "trace, size", Columns: namesOf(makers), Decimals: 2}
	for _, p := range policies {
		t.Columns = append(t.Columns, p.Name)
	}
	for _, cell := range cells {
		var rates []float64
		for _, m := range makers {
			rate, err := replay(m, cell, 1, true)
			if err != nil {
				return nil, err
			}
			rates = append(rates, rate)
		}
		for _, p := range policies {
			rates = append(rates, cell.percent(p.Hits(cell.Trace, cell.size)))
		}
		t.Add(cell.String(), rates...)
	}
	t.AddMean()
	return t, nil
}

func generatedCells() (cells []cell) {
	for _, t := range trace.Generated() {
		cells = append(cells, cell{t, trace.GeneratedSize})
	}
	return cells
}

func (s *session) generated() error {
	t, err := hitRates("Hit rate in percent on generated workloads", generatedCells(), peers())
	if err == nil {
		show(t)
	}
	return err
}

func (s *session) recorded() error {
	t, err := hitRates("Hit rate in percent, by trace and cache size", s.cells(), peers())
	if err != nil {
		return err
	}
	show(t)
	return s.chart("hit-rate", t.Select("local", "otter", "theine", "LRU", "optimal"))
}

// policies sets each of the local cache's policies beside the simulated ones.
func (s *session) policies() error {
	with := func(name string, policy local.Policy) caches.Maker[int32, string] {
		return caches.LocalWith(name, local.Options[int32, string]{Policy: policy})
	}
	makers := []caches.Maker[int32, string]{
		with("local", local.WTinyLFU), with("local, LRU", local.LRU), with("local, LFU", local.LFU), with("local, FIFO", local.FIFO),
	}
	for _, cells := range [][]cell{s.cells(), generatedCells()} {
		if len(cells) == 0 {
			continue
		}
		t, err := hitRates("Hit rate in percent, by policy", cells, makers)
		if err != nil {
			return err
		}
		show(t.Select("local", "LIRS", "ARC", "S3-FIFO", "SIEVE", "local, LRU", "LRU", "local, LFU", "LFU", "local, FIFO", "FIFO"))
	}
	return nil
}

// concurrent shows what batched upkeep and dropped read records cost the local cache.
func (s *session) concurrent() error {
	cores := runtime.GOMAXPROCS(0)
	t := &report.Table{
		Title: "The local cache's hit rate in percent, at full speed", Corner: "trace, size", Decimals: 2,
		Columns: []string{"upkeep after each Set"},
	}
	counts := slices.Compact([]int{1, cores, 4 * cores})
	for _, n := range counts {
		t.Columns = append(t.Columns, fmt.Sprintf("goroutines: %d", n))
	}
	for _, cell := range s.cells() {
		var rates []float64
		for i, goroutines := range append([]int{1}, counts...) {
			rate, err := replay(caches.Local[int32, string](false), cell, goroutines, i == 0)
			if err != nil {
				return err
			}
			rates = append(rates, rate)
		}
		t.Add(cell.String(), rates...)
	}
	t.AddMean()
	show(t)
	return nil
}
