package main

import (
	"fmt"
	"slices"
	"testing"
	"unsafe"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/internal/stores"
	"github.com/tiercache/tiercache/benchmarks/internal/trace"
)

const (
	mib = 1 << 20

	// storeBudget is the least that gives fastcache more than one chunk in each
	// of its buckets. With one, it empties a whole bucket at a time.
	storeBudget = 64 * mib

	// maxReplay bounds the reads of one replay, by cutting the trace short.
	maxReplay = 16_000_000

	keyBytes   = 16
	valueBytes = 256
)

// A keyBuffer makes keys without allocating. Each is good until the next.
type keyBuffer [keyBytes]byte

func (b *keyBuffer) key(n int) string {
	copy(b[:], "product:")
	for i := range 8 {
		b[keyBytes-1-i] = "0123456789abcdef"[n>>(4*i)&15]
	}
	return unsafe.String(&b[0], keyBytes)
}

func storeNames() (names []string) {
	for _, m := range stores.All {
		names = append(names, m.Name)
	}
	return names
}

// offHeapHits measures hit rates at equal budgets. The traces have too few keys
// to fill one, so each key stands for as many as give the trace's usual cache size.
func (s *session) offHeapHits() error {
	for _, size := range []int{valueBytes, 1024} {
		t := &report.Table{
			Title: fmt.Sprintf("Hit rate in %d MiB, with values of %d bytes", storeBudget/mib, size), Corner: "trace, size",
			Columns: append(storeNames(), "lead"), Decimals: 2,
		}
		for _, c := range s.cells() {
			var rates []float64
			for _, m := range stores.All {
				store, err := m.New(storeBudget)
				if err != nil {
					return err
				}
				rates = append(rates, replayCopies(store, c.Trace, max(storeBudget/(keyBytes+size)/c.size, 1), size))
				store.Close()
			}
			t.Add(c.String(), append(rates, rates[0]-slices.Max(rates[1:]))...)
		}
		t.AddMean()
		show(t)
	}
	return nil
}

// replayCopies interleaves copies of a trace, each with keys of its own, and returns the hit rate.
func replayCopies(store stores.Store, tr trace.Trace, copies, size int) float64 {
	keys, value, hits := tr.Keys[:min(len(tr.Keys), maxReplay/copies)], make([]byte, size), 0
	var buf keyBuffer
	for _, n := range keys {
		for c := range copies {
			if key := buf.key(int(n)*copies + c); store.Get(value, key) {
				hits++
			} else {
				store.Set(key, value)
			}
		}
	}
	return 100 * float64(hits) / float64(len(keys)*copies)
}

// A storeWorkload runs on a store that starts with the first of its keys, up to a million.
type storeWorkload struct {
	name         string
	budget, keys int
	draw         draw
	op           func(s stores.Store, key string, buf []byte, i int)
}

func storeRead(s stores.Store, key string, buf []byte, _ int) { s.Get(buf, key) }

var storeWorkloads = []storeWorkload{
	{"reads of 10,000", storeBudget, speedEntries, zipf, storeRead},
	{"reads of a million", 512 * mib, span, zipf, storeRead},
	{"set on miss", storeBudget, span, zipf, func(s stores.Store, key string, buf []byte, _ int) {
		if !s.Get(buf, key) {
			s.Set(key, buf)
		}
	}},
	{"churn", storeBudget, span, inTurn, func(s stores.Store, key string, buf []byte, _ int) { s.Set(key, buf) }},
	{"churn of mixed sizes", storeBudget, span / 4, inTurn, func(s stores.Store, key string, buf []byte, i int) {
		s.Set(key, buf[:uint32(i)*0x9e3779b1>>23])
	}},
}

func (s *session) offHeapSpeed() error {
	t := &report.Table{
		Title: "Nanoseconds per operation, with values of 256 bytes", Corner: "workload, cores", Decimals: 2,
		Columns: append(storeNames(), "offheap / freecache", "allocations"),
	}
	for _, w := range storeWorkloads {
		if err := s.timeStores(t, w); err != nil {
			return err
		}
	}
	show(t)
	return nil
}

func (s *session) timeStores(t *report.Table, w storeWorkload) error {
	var filled []stores.Store
	for _, m := range stores.All {
		store, err := m.New(w.budget)
		if err != nil {
			return err
		}
		defer store.Close()
		fillStore(store, 0, w.keys, valueBytes)
		filled = append(filled, store)
	}
	order := accessOrder(w.keys, w.draw)
	worker := func(store stores.Store) operation {
		keys, buf := new(keyBuffer), make([]byte, valueBytes, 2*valueBytes)
		return func(i int) { w.op(store, keys.key(int(order[i%span])), buf, i) }
	}
	for _, cores := range s.cores {
		nanos, _ := s.medians(len(filled), func(i int) (float64, error) {
			return timeWorkers(func() operation { return worker(filled[i]) }, cores, s.duration), nil
		})
		op, i := worker(filled[0]), 0
		allocs := testing.AllocsPerRun(1000, func() { op(i); i++ })
		t.Add(fmt.Sprintf("%s, %d", w.name, cores), append(nanos, nanos[0]/nanos[1], allocs)...)
	}
	return nil
}

func fillStore(store stores.Store, first, end, size int) {
	var buf keyBuffer
	value := make([]byte, size)
	for n := first; n < end; n++ {
		store.Set(buf.key(n), value)
	}
}
