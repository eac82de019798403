package state

import (
	"errors"
	"fmt"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/versioning"
)

// A Read is one call's search for the keys that were not hits.
type Read struct {
	// The caller sets these.
	Checked    bool                 // it must see every write before MustSee, and not only those a bound earlier
	MustSee    versioning.Instant   // zero stands for the start of the read
	Private    bool                 // what it finds is not to enter the local tier
	CachedOnly bool                 // it will not load
	MayRefresh bool                 // it may start a refresh of entries near their end
	MayWait    bool                 // it can wait out a [Lapse]
	Within     *loads.Call[LoadKey] // the loader that made the read, if one did
	Unpacked   []*Entry             // nil, or for each key nil or its entry from the off-heap tier

	// With Reload set, it takes only what was loaded after LoadedAfter, and with
	// Forced no entry at all.
	Reload, Forced bool
	LoadedAfter    versioning.Instant

	// BeginRead sets these.
	Began versioning.Instant
	// Flights are the flights that the read started. If there are any, the
	// caller must finish them and then call EndRead.
	Flights []*Flight
	// Refresh is a second read, which the caller must run in the background
	// in the same way, or nil.
	Refresh *Read

	// Group stands for the read's loads in the checks for cycles.
	Group loads.Group

	isRefresh bool
	lapsed    bool // it has been told to wait
	cycles    map[string]error

	// These save a read of one key from further allocations.
	firstFlight Flight
	oneFlight   [1]*Flight
}

// A LoadKey is a key of one cache, among those of the whole process.
type LoadKey struct {
	cache *State
	name  string
}

// LoadKey returns a key as the checks for cycles know it.
func (s *State) LoadKey(k *Key) LoadKey { return LoadKey{s, k.Name} }

// Cycles returns an error, by name, for each of keys that a loader cannot read
// because its own call, or one that waits for it, would be made all over again.
// A loader may read a part of its own batch, which a smaller call can load.
func (s *State) Cycles(within *loads.Call[LoadKey], keys []Key) (cycles map[string]error) {
	if !within.Running() {
		return nil
	}
	asked := make(map[LoadKey]bool, len(keys))
	for i := range keys {
		asked[s.LoadKey(&keys[i])] = true
	}
	cycles = map[string]error{}
	for _, k := range within.Repeated(func(k LoadKey) bool { return asked[k] }) {
		cycles[k.name] = fmt.Errorf("%w: key %s", errs.ErrLoadCycle, errs.Quote(k.name))
	}
	return cycles
}

// accepts reports whether the read can do without a check of its own for
// something that had seen every write by the given time.
func (r *Read) accepts(checkedAt versioning.Instant) bool {
	return !r.Checked || r.MustSee > 0 && checkedAt > r.MustSee
}

// IsRefresh reports whether the read renews entries that nobody waits for.
func (r *Read) IsRefresh() bool { return r.isRefresh }

// A Source is the tier that gave an outcome. Package tiered documents them.
type Source uint8

// The sources.
const (
	SourceLocal Source = iota + 1
	SourceRedis
	SourceDatabase
	SourceStale
	SourceFallback
)

// An Outcome is a key's entry or error, and which tier gave it.
type Outcome struct {
	Entry  *Entry
	Err    error
	Source Source
	// Duplicate means that the entry was loaded beside a load that holds the
	// lease and waits for it. It has no version for that reason alone.
	Duplicate bool
	// Pending, if it is set, is the flight that will give the outcome.
	Pending *Flight

	// generation is that of the partition's bulk invalidations when the read joined
	// Pending, if a tag had been written since the flight began. Otherwise it is zero.
	generation uint64
}

// BeginRead finds each key a fresh entry, a flight to join or a new flight, and
// puts that in the key's place in out. That place must be zero, or hold an outcome
// that [Outcome.Settle] has turned down.
//
// If it returns a lapse, it has done nothing. The caller must wait and call it
// again, and the read still counts as having begun at the first call.
func (s *State) BeginRead(r *Read, keys []Key, out []Outcome) Lapse {
	if !r.CachedOnly {
		r.cycles = s.Cycles(r.Within, keys)
	}
	s.mu.Lock()
	defer s.unlock()
	if !r.lapsed {
		r.Began = s.Now()
	}
	if r.MayWait {
		if lapse := s.lapseLocked(keys, r.Began); lapse.Heartbeat != nil {
			r.lapsed = true
			return lapse
		}
	}
	r.Flights = r.oneFlight[:0]
	var refresh []*Entry
	for i := range keys {
		s.yieldLocked(i)
		if r.Unpacked != nil {
			s.promoteLocked(r.Unpacked[i])
		}
		e := s.liveLocked(&keys[i])
		due := e != nil && r.Began >= versioning.Instant(e.due.Load())
		if due && s.pastHotTTL(e, r.Began) || e != nil && r.Reload && (r.Forced || e.LoadedAt <= r.LoadedAfter) {
			e = nil
		}
		if e == nil || !r.accepts(e.CheckedAt()) || !s.freshLocked(e, r.Began) {
			out[i] = s.joinOrStartLocked(r, &keys[i], e, out[i].generation)
			continue
		}
		out[i] = Outcome{Entry: e, Source: SourceLocal}
		if due && r.Began < e.refreshAt {
			s.schedule(e, r.Began)
		} else if due && r.MayRefresh {
			refresh = append(refresh, e)
		}
	}
	r.Unpacked = nil // a flight would keep them all alive
	r.Refresh = s.beginRefreshLocked(refresh, r.Began)
	return Lapse{}
}

// joinOrStartLocked gives a read a flight for a key. The key's entry, if it has
// one, is not fresh enough. Earlier is the generation of an outcome that the read
// has turned down, or zero.
func (s *State) joinOrStartLocked(r *Read, k *Key, e *Entry, earlier uint64) Outcome {
	if err := r.cycles[k.Name]; err != nil {
		return Outcome{Err: err}
	}
	deadlocks := false
	for f := s.flights[k.Name]; f != nil; f = f.older {
		switch {
		case f.read == nil: // an update's
		case !r.Within.WaitFor(&f.read.Group):
			deadlocks = true
		case f.read == r:
			return Outcome{Pending: f}
		case s.mayJoinLocked(r, f, earlier):
			return s.joinLocked(r, f, earlier)
		}
	}
	f := s.startLocked(r, k)
	f.sharing.open, f.MustNotWait = !r.CachedOnly, deadlocks
	if r.Reload {
		f.NotBefore = r.LoadedAfter
	}
	if e != nil && e.Version != 0 && r.Began < e.ExpiresAt {
		f.Copy = e
	}
	r.Within.WaitFor(&r.Group)
	return Outcome{Pending: f}
}

// startLocked starts a flight for a read.
func (s *State) startLocked(r *Read, k *Key) *Flight {
	f := &r.firstFlight
	if len(r.Flights) > 0 {
		f = new(Flight)
	}
	s.registerLocked(f, k)
	f.read, f.sharing.byLoader, r.Flights = r, r.Within.Running(), append(r.Flights, f)
	s.routeLocked(f, r.Began)
	return f
}

var errAbandoned = errors.New("tiered: a user's function ended the goroutine of a read")

// EndRead ends a read that started flights. Any that it left unfinished fail,
// so that nobody waits for them for ever.
func (s *State) EndRead(r *Read) {
	for _, f := range r.Flights {
		if !f.Finished() {
			s.Finish(f, Outcome{Err: errAbandoned})
		}
	}
	r.Group.End()
	if r.isRefresh {
		s.mu.Lock()
		defer s.unlock()
		s.refreshes--
	}
}
