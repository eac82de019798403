package main

import (
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/caches"
	"github.com/tiercache/tiercache/benchmarks/internal/report"
)

const smallCache, largeCache = 100_000, 1_000_000

// plainMap is the yardstick for how cost grows with size. It has no lock and no bound.
type plainMap map[string]string

func (m plainMap) Get(key string) (string, bool) { v, ok := m[key]; return v, ok }
func (m plainMap) Set(key, value string)         { m[key] = value }
func (m plainMap) Len() int                      { return len(m) }
func (plainMap) CleanUp()                        {}
func (plainMap) Close()                          {}

var mapMaker = caches.Maker[string, string]{Name: "map", New: func(int, time.Duration) (caches.Cache[string, string], error) {
	return plainMap{}, nil
}}

func (s *session) scaling() error {
	keys := makeKeys(largeCache)
	t := &report.Table{
		Title: "Nanoseconds per operation by number of entries, on one core", Corner: "operation", Decimals: 2,
		Columns: []string{"100,000", "1,000,000", "growth"},
	}
	sizes := []int{smallCache, largeCache}
	orders := [][]int32{accessOrder(smallCache, zipf), accessOrder(largeCache, zipf)}
	for _, m := range append([]caches.Maker[string, string]{mapMaker}, caches.All[string, string]()[:2]...) {
		var reads, writes [2]float64
		for i, size := range sizes {
			c, err := filled(m, keys[:size], value, ttl)
			if err != nil {
				return err
			}
			in := input[string]{keys, orders[i], value}
			ops := []operation{read(c, in), write(c, in)}
			nanos, err := s.medians(len(ops), func(op int) (float64, error) {
				return nanosPerOp(ops[op], 1, s.duration), nil
			})
			c.Close()
			if err != nil {
				return err
			}
			reads[i], writes[i] = nanos[0], nanos[1]
		}
		t.Add(m.Name+", read", reads[0], reads[1], reads[1]/reads[0])
		t.Add(m.Name+", write", writes[0], writes[1], writes[1]/writes[0])
	}
	show(t)
	return nil
}
