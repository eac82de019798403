package local

import (
	"math"
	"runtime/metrics"

	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/journal"
)

// Options.Soft starts to shed when the live heap passes shedAbove of the memory
// limit, and aims for shedTo. The rest is for the collector to work in.
const (
	shedAbove = 0.75
	shedTo    = 0.65
)

// heapWatch follows the garbage collector, for weak entries and Options.Soft.
type heapWatch struct {
	samples    []metrics.Sample
	sweptCycle uint64
	shedCycle  uint64
}

// read returns the number of finished collections, and the share of the memory
// limit that the last one found live.
func (h *heapWatch) read() (cycle uint64, used float64) {
	if h.samples == nil {
		h.samples = []metrics.Sample{
			{Name: "/gc/cycles/total:gc-cycles"},
			{Name: "/gc/heap/live:bytes"},
			{Name: "/gc/gomemlimit:bytes"},
		}
	}
	metrics.Read(h.samples)
	return h.samples[0].Value.Uint64(), float64(h.samples[1].Value.Uint64()) / float64(max(h.samples[2].Value.Uint64(), 1))
}

// excess returns the share of the cache to shed. It answers once for each
// collection, since only the next one shows what shedding has freed.
func (h *heapWatch) excess() float64 {
	cycle, used := h.read()
	if cycle == h.shedCycle || used <= shedAbove {
		return 0
	}
	h.shedCycle = cycle
	return 1 - shedTo/used
}

// shedLocked evicts the coldest share of the cache's weight.
func (c *Cache[K, V]) shedLocked(share float64) {
	if share == 0 {
		return
	}
	p := c.upkeep.policy
	for keep := uint64(math.Floor(float64(p.Weight()) * (1 - share))); p.Weight() > keep; {
		id, _ := p.Shed()
		c.removeLocked(id, CauseSize, 0)
	}
}

// sweepCollected removes the entries whose weak key or value is gone, once for
// each collection. That costs less than the collection did, and spares each
// entry a cleanup of its own.
func (c *Cache[K, V]) sweepCollected() {
	if !c.weak {
		return
	}
	u := &c.upkeep
	u.mu.Lock()
	cycle, _ := u.heap.read()
	swept := u.heap.sweptCycle >= cycle
	u.mu.Unlock()
	if swept {
		return
	}
	var entries []*entry.Entry[K, V]
	for s := range c.usedShards {
		entries = s.entries(entries[:0])
		for _, e := range entries {
			if _, _, alive := e.Unpack(); !alive {
				c.removeCollected(s, e)
			}
		}
	}
	u.mu.Lock()
	u.heap.sweptCycle = max(u.heap.sweptCycle, cycle)
	u.mu.Unlock()
}

func (c *Cache[K, V]) removeCollected(s *shard[K, V], e *entry.Entry[K, V]) {
	w := write[K, V]{now: unread}
	s.mu.Lock()
	if current, at := c.locateID(e.ID(), e.Hash); current == e {
		w.old = e
		s.table.Remove(at)
		c.record(&w, journal.Event{Kind: journal.Remove, ID: e.ID()})
	}
	s.mu.Unlock()
	c.settle(&w)
}
