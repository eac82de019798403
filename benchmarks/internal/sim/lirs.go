package sim

import "github.com/tiercache/tiercache/benchmarks/internal/trace"

// coldShare is the part of a LIRS cache that is for cold keys.
const coldShare = 0.01

// LIRS is the low inter-reference recency set of Jiang and Zhang. Most of the
// cache holds hot keys, the paper's LIR blocks. A cold key becomes hot when it
// is used twice within the time for which the oldest hot key has been idle.
// The stack that shows this is not bounded here, which favours LIRS.
func LIRS(t trace.Trace, size int) (hits int) {
	const listed = 1
	stack := newQueues(t.Distinct) // by recency, back to the oldest hot key
	cold := newQueues(t.Distinct)  // the cold keys that are cached
	isHot := make([]bool, t.Distinct)
	hot, maxHot := 0, size-max(int(coldShare*float64(size)), 1)
	for _, key := range t.Keys {
		if isHot[key] || cold.of(key) == listed {
			hits++
		} else if hot+cold.len[listed] == size {
			cold.move(cold.oldest(listed), none)
		}
		reused := stack.of(key) == listed
		stack.move(key, listed)
		switch {
		case isHot[key]:
		case reused || hot < maxHot:
			cold.move(key, none)
			isHot[key] = true
			hot++
		default:
			cold.move(key, listed)
		}
		if hot > maxHot {
			oldest := stack.oldest(listed)
			cold.move(oldest, listed)
			isHot[oldest] = false
			hot--
		}
		for stack.len[listed] > 0 && !isHot[stack.oldest(listed)] {
			stack.move(stack.oldest(listed), none)
		}
	}
	return hits
}
