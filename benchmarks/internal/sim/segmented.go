package sim

import (
	"math"

	"github.com/tiercache/tiercache/benchmarks/internal/trace"
)

const (
	protectedShare = 0.8
	samplePerEntry = 10 // accesses between two halvings, and between two steps of the climber
	maxCount       = 15
)

// SLRU is LRU with a protected segment of 80% for keys that were hit.
func SLRU(t trace.Trace, size int) (hits int) {
	s := newSegmented(t, size)
	return s.run(t.Keys, func(int32, int32) bool { return true })
}

// TinyLFU is SLRU that admits a key only if it is more frequent than the victim. It has no window.
func TinyLFU(t trace.Trace, size int) int {
	s := newSegmented(t, size)
	return s.run(t.Keys, s.moreFrequent)
}

// HillClimbing is W-TinyLFU whose window moves a step after each sample, turns
// when the hit rate fell, and takes ever smaller steps until the rate jumps.
func HillClimbing(t trace.Trace, size int) (hits int) {
	const firstStep, decay, jump = 0.0625, 0.98, 0.05
	s := newSegmented(t, size)
	share, step, before := 0.01, -firstStep, 0.0
	for keys := t.Keys; len(keys) > 0; {
		sample := keys[:min(len(keys), samplePerEntry*size)]
		keys = keys[len(sample):]
		s.window = max(int(share*float64(size)), 1)
		n := s.run(sample, s.moreFrequent)
		hits += n

		rate := float64(n) / float64(len(sample))
		if rate < before {
			step = -step
		}
		share = min(max(share+step, 0), protectedShare)
		if step *= decay; math.Abs(rate-before) >= jump {
			step = math.Copysign(firstStep, step)
		}
		before = rate
	}
	return hits
}

// segmented is a window before an SLRU, with exact counts in place of a sketch.
type segmented struct {
	*queues
	size, window int
	accesses     int
	counts       []count
}

// count is halved lazily, by the number of samples that ended since it was written.
type count struct{ uses, sample int }

func newSegmented(t trace.Trace, size int) *segmented {
	return &segmented{queues: newQueues(t.Distinct), size: size, counts: make([]count, t.Distinct)}
}

func (s *segmented) sample() int { return s.accesses / (samplePerEntry * s.size) }

func (s *segmented) uses(key int32) int {
	return s.counts[key].uses >> (s.sample() - s.counts[key].sample)
}

func (s *segmented) moreFrequent(candidate, victim int32) bool {
	return s.uses(candidate) > s.uses(victim)
}

func (s *segmented) run(keys []int32, admit func(candidate, victim int32) bool) (hits int) {
	for _, key := range keys {
		s.accesses++
		s.counts[key] = count{min(s.uses(key)+1, maxCount), s.sample()}
		switch s.of(key) {
		case none:
			s.move(key, window)
		case window:
			hits++
			s.move(key, window)
		default:
			hits++
			s.move(key, protected)
		}
		for s.len[protected] > int(protectedShare*float64(s.size-s.window)) {
			s.move(s.oldest(protected), probation)
		}
		s.evict(admit)
	}
	return hits
}

func (s *segmented) evict(admit func(candidate, victim int32) bool) {
	over := func() bool { return s.len[window]+s.len[probation]+s.len[protected] > s.size }
	for s.len[window] > s.window {
		candidate := s.oldest(window)
		if over() && (s.len[probation] == 0 || !admit(candidate, s.oldest(probation))) {
			s.move(candidate, none)
			continue
		}
		if over() {
			s.move(s.oldest(probation), none)
		}
		s.move(candidate, probation)
	}
	if over() {
		s.move(s.oldest(probation), none)
	}
}
