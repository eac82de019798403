package state

import (
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// One change to the database can outdate both a cached value and another that
// was built from it, and their two invalidations need not arrive together. If
// the built value's comes first, it can be built again from the old part, and
// nothing would invalidate it a second time. So a built value is cached only
// briefly until the last write to it has settled.

// settlingTime is how long after a write the others of the same change may arrive.
func (s *State) settlingTime() time.Duration { return max(s.cfg.Bound, time.Second) }

// settleLocked is told of each position that a heartbeat finds.
func (s *State) settleLocked(p *partition, at versioning.Position, now versioning.Instant) {
	switch {
	case at.Epoch != p.next.Epoch:
		p.settled, p.next, p.nextAt = versioning.Position{}, at, now
	case now-p.nextAt >= s.settlingTime():
		p.settled, p.next, p.nextAt = p.next, at, now
	}
}

// Settled returns a seq of the given epoch up to which all writes had settled
// when the flight last went to Redis. If the node knows of none, that is 1, the
// seq from before an epoch's first write.
func (f *Flight) Settled(epoch uint64) uint64 {
	if f.settled.Epoch != epoch {
		return 1
	}
	return max(f.settled.Seq, 1)
}
