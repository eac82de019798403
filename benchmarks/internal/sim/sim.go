// Package sim holds reference eviction policies. Each counts the hits that a
// cache of some size has on a trace, with exact bookkeeping and one goroutine.
package sim

import (
	"container/heap"

	"github.com/tiercache/tiercache/benchmarks/internal/trace"
)

// Policy is a named way to count hits.
type Policy struct {
	Name string
	Hits func(t trace.Trace, size int) int
}

// All returns the reference policies, the optimum last.
func All() []Policy {
	return []Policy{
		{"FIFO", FIFO}, {"LRU", LRU}, {"LFU", LFU}, {"SLRU", SLRU},
		{"TinyLFU", TinyLFU}, {"hill climbing", HillClimbing},
		{"LIRS", LIRS}, {"ARC", ARC}, {"S3-FIFO", S3FIFO}, {"SIEVE", SIEVE},
		{"optimal", Optimal},
	}
}

// FIFO evicts the key that came in first.
func FIFO(t trace.Trace, size int) int { return oneQueue(t, size, false) }

// LRU evicts the key that was used least recently.
func LRU(t trace.Trace, size int) int { return oneQueue(t, size, true) }

func oneQueue(t trace.Trace, size int, moveOnHit bool) (hits int) {
	q := newQueues(t.Distinct)
	for _, key := range t.Keys {
		hit := q.of(key) != none
		if hit {
			hits++
		}
		if !hit || moveOnHit {
			q.move(key, window)
		}
		if q.len[window] > size {
			q.move(q.oldest(window), none)
		}
	}
	return hits
}

// LFU evicts the key with the fewest uses since it came in, and of those the least recent.
func LFU(t trace.Trace, size int) int {
	return byPriority(t, size, func(i int, previous int64) int64 { return (previous>>32+1)<<32 | int64(i) })
}

// Optimal is Belady's rule: it evicts the key whose next use is furthest away.
// Like the others, it must take in each key that misses.
func Optimal(t trace.Trace, size int) int {
	next, upcoming := make([]int64, len(t.Keys)), make([]int64, t.Distinct)
	for key := range upcoming {
		upcoming[key] = int64(len(t.Keys))
	}
	for i := len(t.Keys) - 1; i >= 0; i-- {
		next[i], upcoming[t.Keys[i]] = upcoming[t.Keys[i]], int64(i)
	}
	return byPriority(t, size, func(i int, _ int64) int64 { return -next[i] })
}

// byPriority evicts the key of the lowest priority. That is computed at each
// access i from the key's previous one, which is 0 after a miss.
func byPriority(t trace.Trace, size int, priority func(i int, previous int64) int64) (hits int) {
	h := &keyHeap{place: make([]int, t.Distinct), priority: make([]int64, t.Distinct)}
	for i, key := range t.Keys {
		switch {
		case h.place[key] > 0:
			hits++
		case len(h.keys) < size:
			h.keys = append(h.keys, key)
			h.place[key], h.priority[key] = len(h.keys), 0
		default:
			h.place[h.keys[0]] = 0
			h.keys[0], h.place[key], h.priority[key] = key, 1, 0
		}
		h.priority[key] = priority(i, h.priority[key])
		heap.Fix(h, h.place[key]-1)
	}
	return hits
}

// keyHeap is only ever fixed in place, so it lacks Push and Pop.
type keyHeap struct {
	heap.Interface
	keys     []int32
	place    []int // by key: its index in keys plus one, or 0
	priority []int64
}

func (h *keyHeap) Len() int           { return len(h.keys) }
func (h *keyHeap) Less(i, j int) bool { return h.priority[h.keys[i]] < h.priority[h.keys[j]] }
func (h *keyHeap) Swap(i, j int) {
	h.keys[i], h.keys[j] = h.keys[j], h.keys[i]
	h.place[h.keys[i]], h.place[h.keys[j]] = i+1, j+1
}
