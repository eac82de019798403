package state

import (
	"sync/atomic"

	"github.com/tiercache/tiercache/versioning"
)

// A Flight is one key on its way into the local tier. Until it is finished it
// notes the writes that it overlaps, and other reads may wait for its outcome.
// Its exported fields belong to whoever started it.
type Flight struct {
	Key Key
	// Copy is the local entry whose version is to be checked, or nil.
	Copy *Entry
	// UseRedis says whether the next step is Redis or the database. If it is
	// Redis, answers count only in Epoch.
	UseRedis bool
	Epoch    uint64
	// MustNotWait means that the lease may be held by a load which waits for this one.
	MustNotWait bool
	// NotBefore rules out the values in Redis that were loaded before it.
	NotBefore versioning.Instant
	// HoldsUpLoader means that a loader waits for the flight, as of its last routing.
	HoldsUpLoader bool

	read       *Read               // nil for an update's flight
	generation uint64              // of the partition's bulk invalidations when it began
	settled    versioning.Position // the partition's, when the flight was last routed
	finished   atomic.Bool
	outcome    Outcome // set before finished
	spared     bool    // the same: the outcome survived the writes to tags since generation

	// Guarded by the lock.
	done    chan struct{} // made for the first read that has to wait
	older   *Flight       // the key's previous flight
	overlap versioning.Overlap
	since   versioning.Instant
	sharing sharing
}

// Since returns a time such that the flight's outcome will have seen every
// write before it. Only whoever started the flight may call it.
func (f *Flight) Since() versioning.Instant { return f.since }

// Finished reports whether the flight has its outcome.
func (f *Flight) Finished() bool { return f.finished.Load() }

// Await waits until a flight is finished, and returns false if cancel is closed first.
func (s *State) Await(f *Flight, cancel <-chan struct{}) bool {
	if f.Finished() {
		return true
	}
	s.mu.Lock()
	if f.done == nil && !f.Finished() {
		f.done = make(chan struct{})
	}
	done := f.done
	s.unlock()
	if done == nil {
		return true
	}
	select {
	case <-done:
		return true
	case <-cancel:
		return false
	}
}

// Outcome returns the outcome of a finished flight.
func (f *Flight) Outcome() Outcome { return f.outcome }

// registerLocked makes a zero flight one for a key, and has it note writes from now on.
func (s *State) registerLocked(f *Flight, k *Key) {
	f.Key, f.NotBefore, f.generation = *k, versioning.Never, s.parts[k.Partition].bulk.Tick()
	f.sharing.generation = f.generation
	f.older, s.flights[k.Name] = s.flights[k.Name], f
}

func (s *State) deregisterLocked(f *Flight) {
	switch newer := s.flights[f.Key.Name]; {
	case newer != f:
		for newer.older != f {
			newer = newer.older
		}
		newer.older = f.older
	case f.older != nil:
		s.flights[f.Key.Name] = f.older
	default:
		delete(s.flights, f.Key.Name)
	}
	f.older = nil
}

// routeLocked decides whether a flight's next step is Redis or the database.
func (s *State) routeLocked(f *Flight, now versioning.Instant) {
	f.since, f.UseRedis = s.trustedLocked(f.Key.Partition, now)
	if !f.UseRedis || f.sharing.byLoader && s.tooOldForLoader(f.since, now) {
		f.since, f.UseRedis = now, false
	}
	p := &s.parts[f.Key.Partition]
	f.Epoch, f.settled, f.HoldsUpLoader = p.view.Epoch(), p.settled, f.sharing.byLoader
}

// Reroute decides anew where flights go next, after they have waited for a
// lease or a heartbeat.
func (s *State) Reroute(flights []*Flight) {
	s.mu.Lock()
	defer s.unlock()
	now := s.Now()
	for _, f := range flights {
		s.routeLocked(f, now)
		s.restartLocked(f)
	}
}

// LoadBegan records that flights are about to read the database, and returns the time.
func (s *State) LoadBegan(flights []*Flight) versioning.Instant {
	s.mu.Lock()
	defer s.unlock()
	now := s.Now()
	for _, f := range flights {
		s.restartLocked(f)
		f.since, f.sharing.open, f.sharing.loading = now, true, true
	}
	return now
}

// CopyChecked applies Redis's verdict on a flight's Copy, given at a position.
// If the version is the same, that finishes the flight. If not, the copy is
// dropped and the flight goes on without it.
func (s *State) CopyChecked(f *Flight, same bool, at versioning.Position) {
	s.mu.Lock()
	defer s.unlock()
	e := f.Copy
	f.Copy = nil
	s.checkedLocked(e, same, at, f.since)
	if same {
		s.finishLocked(f, Outcome{Entry: e, Source: SourceLocal})
	}
}

// Finish ends a flight and wakes those who wait for it. It installs the flight's
// new entry, if it has one and its read is not private.
func (s *State) Finish(f *Flight, o Outcome) {
	s.mu.Lock()
	defer s.unlock()
	if o.Entry != nil && !f.read.Private {
		s.installLocked(f, o.Entry)
	}
	s.finishLocked(f, o)
}

func (s *State) finishLocked(f *Flight, o Outcome) {
	s.deregisterLocked(f)
	f.outcome, f.spared = o, s.sparedLocked(f, o.Entry)
	if f.finished.Store(true); f.done != nil {
		close(f.done)
	}
}

// installLocked puts a flight's entry in the local tier, unless the flight
// overlapped a write that the entry has not seen. That write has been applied
// already, so nothing else would ever drop the entry.
func (s *State) installLocked(f *Flight, e *Entry) {
	bulk, stamp, now := &s.parts[f.Key.Partition].bulk, &e.firstStamp, s.Now()
	stamp.Tick = f.generation
	if s.closed || !f.overlap.Admits(stamp.AsOf) || bulk.Void(stamp, e.Tags) {
		return
	}
	stamp.Tick = bulk.Tick()
	if old := s.liveLocked(&e.Key); old != nil && now < old.ExpiresAt {
		if at := old.AsOf(); at != stamp.AsOf && at.Includes(stamp.AsOf) {
			return // a flight that read later has finished sooner
		}
	}
	if now < e.ExpiresAt {
		s.keepLocked(e)
	} else {
		s.dropLocked(&e.Key) // the new value is not to be cached, and the old one is outdated
	}
}
