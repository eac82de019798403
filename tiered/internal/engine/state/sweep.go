package state

import (
	"iter"

	"github.com/tiercache/tiercache/versioning"
)

// A Check is a sweep's question about one entry's version, and then Redis's answer.
type Check struct {
	Entry *Entry

	Answered, Same bool
	At             versioning.Position

	checkedAt versioning.Instant // as of when the answer counts
	packed    bool               // the entry stands for one in the off-heap tier
}

// Entries yields every entry in the local tier, void and expired ones too.
func (s *State) Entries() iter.Seq[*Entry] { return s.index.all() }

// BeginSweep drops those of a batch of entries that can never be served again.
// It returns a check for each that no proof covers or, with all set, for each
// that Redis holds. Complete is false if some entry needs a check and its
// partition is not trusted.
func (s *State) BeginSweep(batch []*Entry, all bool) (checks []Check, complete bool) {
	s.mu.Lock()
	defer s.unlock()
	now, complete := s.Now(), true
	for _, e := range batch {
		if s.liveLocked(&e.Key) != e {
			continue
		}
		if e.Version == 0 || now >= e.ExpiresAt { // no check could renew it
			if !s.freshLocked(e, now) && !s.staleOnErrorLocked(e, now) {
				s.dropLocked(&e.Key)
			}
			continue
		}
		proof := s.proofLocked(e.Key.Partition)
		covered := proof.Covers(e.stamp.Load())
		if checkedAt, ok := s.trustedLocked(e.Key.Partition, now); !ok {
			complete = complete && covered
		} else if all || !covered {
			checks = append(checks, Check{Entry: e, checkedAt: checkedAt})
		}
	}
	return checks, complete
}

// Swept applies the answered checks, and returns how many entries were outdated.
func (s *State) Swept(checks []Check) (dropped int) {
	s.mu.Lock()
	defer s.unlock()
	for _, c := range checks {
		apply := s.checkedLocked
		if c.packed {
			apply = s.checkedPackedLocked
		}
		if c.Answered && apply(c.Entry, c.Same, c.At, c.checkedAt) {
			dropped++
		}
	}
	return dropped
}

// Objects returns the number of entries in the object tier.
func (s *State) Objects() int { return s.index.Len() }

// PackedNames yields the name of every entry in the off-heap tier, which there must be.
func (s *State) PackedNames() iter.Seq[string] { return s.offHeap.store.Keys() }

// BeginPackedSweep is BeginSweep for the entries with these names in the off-heap
// tier. The entries in its checks have no values, and serve only for Swept.
func (s *State) BeginPackedSweep(names []string, all bool) (checks []Check) {
	s.mu.Lock()
	defer s.unlock()
	now := s.Now()
	for _, name := range names {
		var p Packed
		if !s.offHeap.peekLocked(name, &p) || !s.survivesLocked(name, &p) {
			continue
		}
		c := &p.contents
		proof := s.proofLocked(c.Key.Partition)
		if now >= c.ExpiresAt {
			if !p.hasValue || now-min(proof.CurrentAt(&p.stamp), c.ExpiresAt) >= s.cfg.StaleOnError {
				s.offHeap.deleteLocked(name)
			}
		} else if checkedAt, ok := s.trustedLocked(c.Key.Partition, now); ok && (all || !proof.Covers(&p.stamp)) {
			checks = append(checks, Check{Entry: s.Unpack(&p, &Key{Partition: c.Key.Partition, Name: name}, nil), checkedAt: checkedAt, packed: true})
		}
	}
	return checks
}
