package upkeep

import "iter"

// The off-heap tier can hold a thousand times as many entries as the object tier.
// So a sweep takes only packedPerObject of them for each object, or minPacked, and
// the next goes on from there. The bound does not depend on it: a read checks any
// entry that no proof covers.
const (
	packedPerObject = 3
	minPacked       = 4 * sweepBatch
)

// A packedCursor is how far the sweeps have come through the off-heap tier.
type packedCursor struct {
	next func() (name string, ok bool) // nil between rounds
	stop func()
}

func (c *packedCursor) end() {
	if c.next != nil {
		c.stop()
		c.next = nil
	}
}

// sweepPacked is sweep for the next part of the off-heap tier.
func (s *Sweeper) sweepPacked(all bool) (outdated int) {
	if !s.State.HasOffHeap() {
		return 0
	}
	names := make([]string, 0, sweepBatch)
	// A round that began in an earlier sweep is followed by another, so that one
	// sweep covers the whole of a tier that is small enough.
	mayRestart := s.cursor.next != nil
	for left := max(packedPerObject*s.State.Objects(), minPacked); left > 0 && !s.Tasks.Stopped(); left -= len(names) {
		names = s.nextPacked(names[:0])
		checks := s.State.BeginPackedSweep(names, all)
		s.ask(checks)
		outdated += s.State.Swept(checks)
		if s.cursor.next == nil {
			if !mayRestart {
				break
			}
			mayRestart = false
		}
	}
	return outdated
}

// nextPacked fills names, unless the round ends first.
func (s *Sweeper) nextPacked(names []string) []string {
	c := &s.cursor
	if c.next == nil {
		c.next, c.stop = iter.Pull(s.State.PackedNames())
	}
	for len(names) < cap(names) {
		name, ok := c.next()
		if !ok {
			c.end()
			break
		}
		names = append(names, name)
	}
	return names
}
