package state

import "github.com/tiercache/tiercache/versioning"

// A read shares a flight only if the outcome will have seen every write to the
// key that the node knew of when the read arrived. That can be so in three ways:
//
//   - The flight began less than the bound ago, and no write has been heard since.
//   - The flight is paused. All that it reads, it will read after the newcomer arrived.
//   - Only tags have been written. A value's tags are not known until it is loaded,
//     so the read joins, and turns the outcome down if it has one of those tags.

// sharing is the part of a flight that decides who may join it.
type sharing struct {
	open     bool // it will give a value or the loader's error, and not "not cached"
	paused   pause
	loading  bool
	byLoader bool // a loader's read has started or joined it

	// These count from when it last set out for Redis or the database.
	outdated   bool   // a write to the key has been heard
	generation uint64 // of the partition's bulk invalidations
}

// A pause says where a flight will go once it has waited.
type pause uint8

const (
	notPaused pause = iota
	beforeFetch
	beforeLoad
)

// mayJoinLocked is the rule for sharing a flight. A read that has turned down an
// outcome of an earlier generation takes no second chance on tags.
func (s *State) mayJoinLocked(r *Read, f *Flight, earlier uint64) bool {
	switch {
	case !f.sharing.open || r.CachedOnly:
		return false
	case r.Reload && !f.read.Forced && (r.Forced || !f.read.Reload || f.read.LoadedAfter < r.LoadedAfter):
		return false
	case f.sharing.paused == beforeLoad, f.sharing.paused == beforeFetch && (f.read.Checked || !r.Checked):
		return true
	}
	cleared := s.parts[f.Key.Partition].bulk.Void(&versioning.Stamp{Tick: f.sharing.generation}, nil)
	since := f.since
	if f.sharing.loading { // the loader may be reading other caches
		since -= s.PartLag()
	}
	return r.accepts(f.since) && !f.sharing.outdated && !cleared && f.sharing.generation >= earlier &&
		(s.cfg.Redis == nil || versioning.Fresh(since, r.Began, s.cfg.Bound))
}

// joinLocked returns the outcome with which a read waits for a flight that it may join.
func (s *State) joinLocked(r *Read, f *Flight, earlier uint64) Outcome {
	f.sharing.byLoader = f.sharing.byLoader || r.Within.Running()
	o := Outcome{Pending: f}
	if now := s.parts[f.Key.Partition].bulk.Tick(); now != f.sharing.generation && f.sharing.paused == notPaused && earlier == 0 {
		o.generation = now
	}
	return o
}

// sparedLocked reports whether a flight's entry is untouched by the writes to tags
// that the flight overlapped. The tags of a value that is not to be cached are unknown.
func (s *State) sparedLocked(f *Flight, e *Entry) bool {
	bulk := &s.parts[f.Key.Partition].bulk
	return e == nil || bulk.Tick() == f.sharing.generation ||
		s.Now() < e.ExpiresAt && !bulk.Void(&versioning.Stamp{AsOf: e.AsOf(), Tick: f.sharing.generation}, e.Tags)
}

// Settle replaces a pending outcome with that of its flight, which must be
// finished. It returns false if the read cannot use that, and must be made again.
func (o *Outcome) Settle() bool {
	f := o.Pending
	if o.generation != 0 && !f.spared && f.sharing.generation < o.generation {
		o.Pending = nil
		return false
	}
	*o = f.outcome
	return true
}

// restartLocked records that a flight sets out for Redis or the database anew.
// What it has overlapped still counts when its entry is installed.
func (s *State) restartLocked(f *Flight) {
	f.sharing.paused, f.sharing.outdated, f.sharing.generation = notPaused, false, s.parts[f.Key.Partition].bulk.Tick()
}

// Pause records that flights will do nothing until [State.Reroute].
func (s *State) Pause(flights []*Flight) {
	s.mu.Lock()
	defer s.unlock()
	for i, f := range flights {
		s.yieldLocked(i)
		f.sharing.paused = beforeFetch
	}
}

// A Predecessor is the latest of the loads of a key that are running on this node.
type Predecessor struct {
	Flight  *Flight
	Began   versioning.Instant
	Running int // how many such loads there are
}

// PauseBehindLoads returns a predecessor for each of the flights, and records that
// they will do nothing until [State.LoadBegan]. If one of them has none, or must
// not wait, it returns nil and records nothing.
func (s *State) PauseBehindLoads(flights []*Flight) (ahead []Predecessor) {
	s.mu.Lock()
	defer s.unlock()
	for _, f := range flights {
		var p Predecessor
		for other := s.flights[f.Key.Name]; other != nil; other = other.older {
			if !other.sharing.loading {
				continue
			}
			if p.Running++; p.Flight == nil || other.since > p.Began {
				p.Flight, p.Began = other, other.since
			}
		}
		if p.Flight == nil || f.MustNotWait {
			return nil
		}
		ahead = append(ahead, p)
	}
	for _, f := range flights {
		f.sharing.paused = beforeLoad
	}
	return ahead
}
