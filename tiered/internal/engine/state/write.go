package state

import "github.com/tiercache/tiercache/versioning"

// A Sent is one of this node's own writes, and what Redis made of it.
type Sent struct {
	versioning.Write
	At  versioning.Position // zero if Redis did not take it, or there is no Redis
	Err error               // if it is set, the write must be deferred
}

// Wrote applies this node's own writes, and defers those that failed. It must
// be called only once Redis has answered or run out of time. Any earlier, a
// concurrent read could fetch the old value from Redis again. It returns how
// often the queue of deferred writes overflowed.
func (s *State) Wrote(writes []Sent) (overflows int) {
	s.mu.Lock()
	defer s.unlock()
	for i, w := range writes {
		s.yieldLocked(i)
		overflows += s.wroteLocked(w)
	}
	return overflows
}

func (s *State) wroteLocked(w Sent) (overflows int) {
	if w.Err != nil && s.deferred.Add(w.Write) {
		overflows++
	}
	s.noteWriteLocked(w.Write)
	s.applyLocked(w.Write, w.At)
	return overflows
}

// BeginUpdate returns a flight for the value that an update is about to write
// to the database. It notes other writes to the key, which would leave the order
// in the database unknown. No read joins it. The caller must call EndUpdate.
func (s *State) BeginUpdate(k *Key) *Flight {
	s.mu.Lock()
	defer s.unlock()
	f := new(Flight)
	s.registerLocked(f, k)
	return f
}

// EndUpdate is Wrote for an update's last write. In the same step it installs
// the update's entry, if it has one.
func (s *State) EndUpdate(f *Flight, w Sent, e *Entry) (overflows int) {
	s.mu.Lock()
	defer s.unlock()
	s.deregisterLocked(f) // first, since its own write does not overlap it
	overflows = s.wroteLocked(w)
	if e != nil {
		s.installLocked(f, e)
	}
	return overflows
}

// Heard applies a message about a write from any node, and only then counts it
// towards the proof.
func (s *State) Heard(w versioning.Write, at versioning.Position) versioning.News {
	s.mu.Lock()
	defer s.unlock()
	view := &s.parts[w.Partition].view
	if at.Epoch == view.Epoch() {
		s.cfg.Redis.Saw(w.Partition, at)
	}
	s.applyLocked(w, at)
	news := view.Hear(at)
	s.proofsChanged = s.proofsChanged || news.Proof
	return news
}

// applyLocked makes a write take effect on this node, whoever made it. Whatever
// was read at or after the write's position stays. A tag or a Clear is only
// recorded, and each entry is held against it when it is next read.
func (s *State) applyLocked(w versioning.Write, at versioning.Position) {
	switch bulk := &s.parts[w.Partition].bulk; w.Op {
	case versioning.OpClear:
		bulk.Clear(at)
		s.proofsChanged = true
		s.cfg.WakeSweep.Send()
	case versioning.OpTag:
		bulk.Tag(w.Name, at)
		s.proofsChanged = true
	default:
		for f := s.flights[w.Name]; f != nil; f = f.older {
			f.overlap.Note(at)
			f.sharing.outdated = true
		}
		if e := s.index.peekName(w.Name); e != nil && !e.AsOf().Includes(at) {
			s.index.delete(&e.Key)
		}
		s.outdatePackedLocked(w.Name, at)
	}
}
