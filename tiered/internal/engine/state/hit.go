package state

import "github.com/tiercache/tiercache/versioning"

// Hit returns a key's entry if it is fresh and needs no attention. An integer
// key is given by its number, and a string by its name. With no such entry, or
// if usable is false, the caller goes on to [State.BeginRead]. This is the one
// place where a read counts as a use of its entry. It takes no lock and
// allocates nothing.
func (s *State) Hit(name string, number uint64, usable bool) (e *Entry) {
	// The proofs are read before the entry. A later proof could count a write
	// that has dropped the entry since it was found.
	proofs := *s.proofs.Load()
	if s.index.byName != nil {
		e, _ = s.index.byName.Get(name)
	} else {
		e, _ = s.index.byNumber.Get(number)
	}
	if e == nil {
		return nil
	}
	now, proof, stamp := s.Now(), &proofs[e.Key.Partition], e.stamp.Load()
	if versioning.Fresh(proof.CurrentAt(stamp), now, s.cfg.Bound) &&
		now < versioning.Instant(e.due.Load()) && stamp.Tick >= proof.generation && usable {
		if s.meter.Due(now) {
			s.meter.Offer(e.Key.Name, now)
		}
		return e
	}
	s.unusable.Add(1)
	return nil
}

// HitByHash is Hit under Config.HashesNames. The hash is keyname.Hash of the name.
func (s *State) HitByHash(name string, hash uint64, usable bool) *Entry {
	if e := s.Hit("", hash, usable); e != nil && e.Key.Name == name {
		return e
	}
	return nil
}
