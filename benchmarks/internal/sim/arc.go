package sim

import "github.com/tiercache/tiercache/benchmarks/internal/trace"

// ARC's lists, which its paper calls T1, T2, B1 and B2. A ghost is a key with no value.
const (
	once = iota + 1
	twice
	onceGhost
	twiceGhost
)

// ARC is the adaptive replacement cache of Megiddo and Modha. It keeps keys seen
// once apart from those seen again, and a miss on a ghost of either list gives
// that list more room.
func ARC(t trace.Trace, size int) (hits int) {
	q := newQueues(t.Distinct)
	target := 0.0 // for the length of once
	replace := func(from int32) {
		if n := float64(q.len[once]); n > 0 && (n > target || n == target && from == twiceGhost) || q.len[twice] == 0 {
			q.move(q.oldest(once), onceGhost)
		} else {
			q.move(q.oldest(twice), twiceGhost)
		}
	}
	step := func(own, other int) float64 { return max(float64(q.len[other])/float64(q.len[own]), 1) }
	for _, key := range t.Keys {
		known := q.len[once] + q.len[twice] + q.len[onceGhost] + q.len[twiceGhost]
		to := int32(twice)
		switch from := q.of(key); from {
		case once, twice:
			hits++
		case onceGhost:
			target = min(target+step(onceGhost, twiceGhost), float64(size))
			replace(from)
		case twiceGhost:
			target = max(target-step(twiceGhost, onceGhost), 0)
			replace(from)
		default:
			to = once
			switch {
			case q.len[once] == size:
				q.move(q.oldest(once), none)
			case q.len[once]+q.len[onceGhost] == size:
				q.move(q.oldest(onceGhost), none)
				replace(from)
			case known == 2*size:
				q.move(q.oldest(twiceGhost), none)
				replace(from)
			case known >= size:
				replace(from)
			}
		}
		q.move(key, to)
	}
	return hits
}
