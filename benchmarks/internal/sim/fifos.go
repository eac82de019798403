package sim

import "github.com/tiercache/tiercache/benchmarks/internal/trace"

// S3-FIFO's queues and constants.
const (
	small = iota + 1
	large
	ghost

	smallShare  = 0.1
	maxHits     = 3 // that a key's two bits count
	promoteHits = 2 // in the small queue, to move to the large one
)

// S3FIFO is the policy of Yang, Zhang, Qiu, Yue and Rashmi. A small queue drops
// most new keys soon. Those that were hit in it, or come back while a ghost queue
// remembers them, enter a large one, where each hit buys another round.
func S3FIFO(t trace.Trace, size int) (hits int) {
	q, count := newQueues(t.Distinct), make([]uint8, t.Distinct)
	maxSmall := max(int(smallShare*float64(size)), 1)
	advance := func() {
		if q.len[small] < maxSmall {
			if key := q.oldest(large); count[key] > 0 {
				count[key]--
				q.move(key, large)
			} else {
				q.move(key, none)
			}
			return
		}
		key := q.oldest(small)
		if count[key] >= promoteHits {
			q.move(key, large)
		} else if q.move(key, ghost); q.len[ghost] > size-maxSmall {
			q.move(q.oldest(ghost), none)
		}
		count[key] = 0
	}
	for _, key := range t.Keys {
		to := int32(small)
		switch q.of(key) {
		case small, large:
			hits++
			count[key] = min(count[key]+1, maxHits)
			continue
		case ghost:
			q.move(key, none)
			to = large
		}
		for q.len[small]+q.len[large] >= size {
			advance()
		}
		q.move(key, to)
	}
	return hits
}

// SIEVE is the policy of Zhang, Yang, Yue, Vigfusson and Rashmi. A hand moves
// from the oldest key to the newest, clears the mark that a hit left, and evicts
// the first key with none. The keys that it spares keep their places.
func SIEVE(t trace.Trace, size int) (hits int) {
	q, visited := newQueues(t.Distinct), make([]bool, t.Distinct)
	hand := int32(-1)
	for _, key := range t.Keys {
		if q.of(key) != none {
			hits++
			visited[key] = true
			continue
		}
		for q.len[window] == size {
			if hand < 0 {
				hand = q.oldest(window)
			}
			at := hand
			if hand = q.newer(at); !visited[at] {
				q.move(at, none)
			}
			visited[at] = false
		}
		q.move(key, window)
	}
	return hits
}
