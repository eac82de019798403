package scope

import (
	"context"
	"sync"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A Load is one call of a loader. It learns of the cached values that the
// loader reads, since what is built from those must not outlive them. Its
// methods accept nil, which stands for a caller that is not a loader.
type Load struct {
	cache *state.State
	outer *Load
	call  *loads.Call[state.LoadKey]
	began time.Time
	memo  *Memo // only in a transaction

	mu    sync.Mutex
	parts Parts
}

// Parts describes the cached values that a loader has read.
type Parts struct {
	Any bool      // it has read at least one
	End time.Time // when the first of them ends
}

// A Batch is the loads that one read makes together.
type Batch struct {
	Group *loads.Group
	// Began is a time by which they all had their leases. Any later write to
	// their keys keeps their results from being stored.
	Began time.Time
}

// WithLoad returns the context for a loader that is called for keys of a cache.
// The caller must end the Load.
func WithLoad(ctx context.Context, cache *state.State, b Batch, keys []state.Key) (context.Context, *Load) {
	var s Scope
	if outer := From(ctx); outer != nil {
		s = *outer
	}
	loading := make([]state.LoadKey, len(keys))
	for i := range keys {
		loading[i] = cache.LoadKey(&keys[i])
	}
	outer, memo := s.Load(), s.Memo()
	if memo == nil && s.tx != nil {
		memo = &Memo{tx: s.tx}
	}
	s.load = &Load{cache: cache, outer: outer, call: loads.NewCall(outer.Call(), b.Group, loading), began: b.Began, memo: memo}
	return context.WithValue(ctx, contextKey{}, &s), s.load
}

// End records that nobody waits for the loader any longer, and returns what it read.
func (l *Load) End() Parts {
	l.call.End()
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.parts
}

// Call returns the load as the checks for cycles know it.
func (l *Load) Call() *loads.Call[state.LoadKey] {
	if l == nil {
		return nil
	}
	return l.call
}

// Began returns when the load's batch began.
func (l *Load) Began() time.Time { return l.began }

// Includes reports whether this load, or one that waits for it, is for a cache.
func (l *Load) Includes(cache *state.State) bool {
	for ; l.Call().Running(); l = l.outer {
		if l.cache == cache {
			return true
		}
	}
	return false
}

// Read records that the loader was given a cached value that has this long to live.
func (l *Load) Read(life time.Duration) {
	if l == nil {
		return
	}
	end := time.Now().Add(life)
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.parts.Any || end.Before(l.parts.End) {
		l.parts = Parts{Any: true, End: end}
	}
}
