package state

import "github.com/tiercache/tiercache/versioning"

// HitName returns the entry of a key that is indexed by name, if it is fresh
// and needs no attention. Otherwise, or if usable is false, the caller goes on
// to [State.BeginRead]. This is the one place where a read counts as a use of
// its entry. It takes no lock and allocates nothing.
func (s *State) HitName(name string, usable bool) *Entry {
	// The proofs are read before the entry. A later proof could count a write
	// that has dropped the entry since it was found.
	proofs := *s.proofs.Load()
	e, _ := s.index.byName.Get(name)
	return s.hit(proofs, e, usable)
}

// HitNumber is HitName for an integer key.
func (s *State) HitNumber(number uint64, usable bool) *Entry {
	proofs := *s.proofs.Load()
	e, _ := s.index.byNumber.Get(number)
	return s.hit(proofs, e, usable)
}

func (s *State) hit(proofs []publishedProof, e *Entry, usable bool) *Entry {
	if e == nil {
		return nil
	}
	now, proof, stamp := s.Now(), &proofs[e.Key.Partition], e.stamp.Load()
	if versioning.Fresh(proof.CurrentAt(stamp), now, s.cfg.Bound) &&
		now < versioning.Instant(e.due.Load()) && stamp.Tick >= proof.generation && usable {
		return e
	}
	s.unusable.Add(1)
	return nil
}
