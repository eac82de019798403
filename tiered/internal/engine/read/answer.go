package read

import (
	"context"
	"errors"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// An Answer is what one caller gets for a key.
type Answer struct {
	Value  state.Value // nil if there is none
	Source state.Source
	Age    time.Duration
	Err    error
	Entry  *state.Entry // that gave the value or the missing row; nil for a failure or a fallback
}

// Get reads one key.
func (r *Reader) Get(ctx context.Context, k state.Key, t Terms) Answer {
	if e := r.offHeapHit(ctx, &k, t); e != nil {
		return r.answer(ctx, &k, state.Outcome{Entry: e, Source: state.SourceLocal})
	}
	var out [1]state.Outcome
	t.Mode &= Checked | CachedOnly
	if err := r.Read(ctx, []state.Key{k}, t, out[:]); err != nil {
		r.failed(ctx, err)
		return Answer{Err: err}
	}
	return r.answer(ctx, &k, out[0])
}

// answer counts a read, and turns its outcome into the caller's answer. If the
// load failed, that may be a stale value or the fallback, and then whatever a
// loader builds from it is not cached.
func (r *Reader) answer(ctx context.Context, k *state.Key, o state.Outcome) Answer {
	r.State.NoteRead(k)
	counts := &r.Report.Counts
	switch o.Source {
	case state.SourceLocal:
		counts.SlowLocalHits.Add(1)
	case state.SourceRedis:
		counts.RedisHits.Add(1)
	default:
		counts.Misses.Add(1)
	}
	within := scope.From(ctx)
	if tx := within.Transaction(); tx != nil {
		tx.NoteRead(r.Config.Name, k.Name)
	}
	if o.Err == nil {
		if load := within.Load(); load != nil {
			load.Read(r.State.Life(o))
		}
		return r.Serve(ctx, o.Entry, o.Source)
	}
	r.failed(ctx, o.Err)
	if o.Source != state.SourceDatabase || errors.Is(o.Err, errs.ErrClosed) {
		return Answer{Err: o.Err}
	}

	// A transaction must never be given a substitute for what it has written.
	wrote := func(tags []string) bool {
		return within.Transaction() != nil && within.Transaction().Wrote(r.Config.Name, k.Name, tags)
	}
	if e := r.staleOnError(k); e != nil && !wrote(e.Tags) {
		within.Load().Read(0)
		counts.StaleServed.Add(1)
		a := r.Serve(ctx, e, state.SourceStale)
		a.Err = errs.Stale(o.Err)
		return a
	}
	if fallback := r.Config.Loader.Fallback; fallback != nil && errors.Is(o.Err, errs.ErrOverloaded) && !wrote(nil) {
		within.Load().Read(0)
		counts.Fallbacks.Add(1)
		v, err := fallback(ctx, *k)
		return Answer{Value: v, Source: state.SourceFallback, Err: err}
	}
	return Answer{Err: o.Err}
}

// failed is told of a read's error. A loader that makes do without the value
// builds something incomplete, which is cached for one bound only.
func (r *Reader) failed(ctx context.Context, err error) {
	if !errors.Is(err, errs.ErrNotCached) { // the loader asked for that
		scope.From(ctx).Load().Read(r.Config.MaxStaleness)
	}
}

// NoteHit is told of each entry that a caller gets from a cache tier.
func (r *Reader) NoteHit(ctx context.Context, e *state.Entry) {
	if r.OnHit != nil {
		r.OnHit(ctx, e)
	}
}

// Serve returns the answer that an entry gives.
func (r *Reader) Serve(ctx context.Context, e *state.Entry, source state.Source) Answer {
	if source == state.SourceLocal || source == state.SourceRedis {
		r.NoteHit(ctx, e)
	}
	a := Answer{Value: e.Value, Source: source, Age: r.State.Age(e), Entry: e}
	if e.Value == nil {
		a.Err = r.ErrNotFound
	}
	return a
}
