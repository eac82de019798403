package read

import (
	"context"
	"slices"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A request is the flights that one read started. They go to Redis and to the
// loader together, on one goroutine at a time.
type request struct {
	Terms
	ctx    context.Context // the caller's: for its values, not its deadline
	read   *state.Read
	misses []miss // those that may be unfinished
	inline bool   // the goroutine is that of a caller who may give up

	// These save a read of one key from further allocations.
	ownRead  state.Read
	oneMiss  [1]miss
	oneQuery [1]remote.Query
}

// A miss is one flight of a request, and how far it has come.
type miss struct {
	*state.Flight
	next       step
	hot        bool   // Values.HotTTL applies
	lease      string // empty if the load's result may not be stored
	leaseEpoch uint64

	wait *leaseWait // nil until it has met another's lease

	candidate *candidate // a value whose tags Redis is to be asked about
	inherited []string   // the tags of a candidate that was turned down

	unusable  int  // how many values it has met that were unreadable, or not for this deploy
	skipValue bool // the value that Redis holds is of no use
}

// A step is what a miss needs next.
type step uint8

const (
	stepFetch step = iota
	stepLoad
	stepWait // for another load that holds the lease
)

func (r *Reader) newRequest(ctx context.Context, t Terms) *request {
	q, mode := &request{ctx: ctx, Terms: t}, t.Mode
	q.Mode &^= Checked
	q.read = &q.ownRead
	load := scope.From(ctx).Load()
	if r.Checks(mode) {
		q.Mode |= Checked
	} else if load != nil && r.Store != nil {
		// What a loader builds is stored as if it had seen every write before
		// the load began. So the values that it reads must have seen them too.
		q.Mode |= Checked
		q.read.MustSee = r.State.Instant(load.Began())
	}
	q.read.Checked, q.read.CachedOnly, q.read.Private = q.Mode&Checked != 0, mode&CachedOnly != 0, mode&private != 0
	q.read.MayRefresh = mode&private == 0 && (mode&CachedOnly == 0 || mode&batch != 0) && r.loaderFor(t) != nil
	if q.read.Reload = t.isReload(); q.read.Reload {
		q.read.LoadedAfter, q.read.Forced = r.State.Instant(t.Reload.After), t.Reload.Force
	}
	q.read.Within = load.Call()
	return q
}

// addMisses takes on the flights that the request's read started.
func (q *request) addMisses() {
	q.misses = slices.Grow(q.oneMiss[:0], len(q.read.Flights))
	for _, f := range q.read.Flights {
		q.misses = append(q.misses, miss{Flight: f, skipValue: q.Reload.Force})
	}
}

func (q *request) dropFinished() {
	q.misses = slices.DeleteFunc(q.misses, func(m miss) bool { return m.Finished() })
}

func flightsOf(misses []miss) []*state.Flight {
	flights := make([]*state.Flight, len(misses))
	for i := range misses {
		flights[i] = misses[i].Flight
	}
	return flights
}

func keysOf(misses []miss) []state.Key {
	keys := make([]state.Key, len(misses))
	for i := range misses {
		keys[i] = misses[i].Key
	}
	return keys
}

// RemoteKey returns a key as Redis knows it.
func RemoteKey(k *state.Key) remote.Key { return remote.Key{Name: k.Name, Partition: k.Partition} }
