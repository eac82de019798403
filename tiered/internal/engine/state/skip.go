package state

import (
	"slices"

	"github.com/tiercache/tiercache/versioning"
)

// These operations let a test skip the waits that the staleness bound would
// impose on it. They only ever take freshness away.

// ProvenSince reports whether the node has applied every write that reached Redis
// before t, or else knows that it has missed some.
func (s *State) ProvenSince(t versioning.Instant) bool {
	s.mu.Lock()
	defer s.unlock()
	for i := range s.parts {
		if s.proofLocked(i).ProvenAt < t {
			return false
		}
	}
	return true
}

// AgeUncovered does what the passing of one bound would do to the entries that no
// proof covers: each needs a version check or a load before it is served again.
func (s *State) AgeUncovered() {
	s.mu.Lock()
	defer s.unlock()
	s.ageLocked(false)
}

// ForgetViews ages every entry in that way, and starts the node's view of each
// partition anew, with no proof and no memory of an outage. It does nothing and
// returns false while a heartbeat is under way, whose answer may be out of date.
func (s *State) ForgetViews() bool {
	s.mu.Lock()
	defer s.unlock()
	for i := range s.parts {
		if s.parts[i].heartbeatOut {
			return false
		}
	}
	s.ageLocked(true)
	for _, f := range s.flights {
		for ; f != nil; f = f.older {
			f.overlap.Note(versioning.Position{})
			f.sharing.outdated = true
		}
	}
	for i := range s.parts {
		s.parts[i].view = versioning.NewView(s.cfg.Bound, 0)
	}
	s.proofsChanged = true
	return true
}

func (s *State) ageLocked(evenIfCovered bool) {
	boundAgo := s.Now() - s.cfg.Bound
	age := func(partition int, stamp *versioning.Stamp) (changed bool) {
		proof := s.proofLocked(partition)
		if changed = evenIfCovered || !proof.Covers(stamp); changed {
			stamp.CheckedAt = min(proof.CurrentAt(stamp), boundAgo)
		}
		return changed
	}
	for e := range s.index.all() {
		if stamp := *e.stamp.Load(); age(e.Key.Partition, &stamp) {
			e.stamp.Store(&stamp)
		}
	}
	if !s.HasOffHeap() {
		return
	}
	for _, name := range slices.Collect(s.PackedNames()) {
		var p Packed
		if s.offHeap.peekLocked(name, &p) && age(p.contents.Key.Partition, &p.stamp) {
			s.offHeap.putLocked(name, &p, "")
		}
	}
}
