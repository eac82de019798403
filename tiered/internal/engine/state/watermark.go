package state

import (
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// Under Config.FromCommit the bound counts from the database's commit. The whole
// rule is that a heartbeat counts only as of its watermark, since proofs, version
// checks and all else that comes from Redis count as of a heartbeat. Hits need no change.
//
// A value that a loader builds from other caches needs more. It counts as of the start
// of its load, but its parts have seen only the commits before their own watermarks. So
// a loader takes no part from Redis whose watermark is older than PartLag, and what it
// builds counts as of that much earlier.

// PartLag returns how far the values that a loader reads may be behind the database.
func (s *State) PartLag() time.Duration {
	if s.cfg.FromCommit {
		return s.cfg.Bound / 2
	}
	return 0
}

// tooOldForLoader reports whether a loader must do without what Redis can vouch for as of checkedAt.
func (s *State) tooOldForLoader(checkedAt, now versioning.Instant) bool {
	return s.cfg.FromCommit && now-checkedAt > s.PartLag()
}

// watermarkOf returns the latest time as of which a heartbeat can count.
func (s *State) watermarkOf(b *Heartbeat, sentAt versioning.Instant) versioning.Instant {
	if s.cfg.FromCommit {
		return b.Watermark
	}
	return sentAt
}

// Delivered returns each partition's epoch as of its last heartbeat, if every write of
// this node's has reached Redis. One that went astray in an earlier epoch has been made up for.
func (s *State) Delivered() (epochs []uint64, ok bool) {
	s.mu.Lock()
	defer s.unlock()
	if s.deferred.Len() > 0 {
		return nil, false
	}
	for i := range s.parts {
		epochs = append(epochs, s.parts[i].view.Epoch())
	}
	return epochs, true
}
