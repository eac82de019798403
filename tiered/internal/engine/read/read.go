// Package read is the path of every read that is not a plain local hit. Single
// reads, batches, warm-ups and refreshes all take it. [Reader.Read] shows the
// caller's side, and resolve the steps from a miss to its value.
package read

import (
	"context"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/loader"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/tiered/internal/engine/values"
)

// A Reader reads one cache. It is safe for concurrent use.
type Reader struct {
	Config *config.Config
	State  *state.State
	Store  *remote.Store // nil without Redis
	Loader *loader.Loader
	Values *values.Preparer
	Report *report.Reporter
	Tasks  *tasks.Group
	Wake   tasks.Wakeups

	// ErrNotFound is the answer for a missing row.
	ErrNotFound error
	// OnHit, if it is set, is told of each entry that a caller gets from a cache tier.
	OnHit func(context.Context, *state.Entry)
}

// Read puts each key's outcome in its place in out. If ctx ends it returns
// early, and the loads go on for the other callers.
func (r *Reader) Read(ctx context.Context, keys []state.Key, t Terms, out []state.Outcome) error {
	if t.Mode&CachedOnly == 0 && r.loaderFor(t) == nil {
		return r.readWithoutLoader(ctx, keys, t, out)
	}
	if tx := scope.From(ctx).Transaction(); tx != nil && t.Mode&private == 0 {
		return r.readInTransaction(ctx, tx, keys, t, out)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	unpacked := r.unpack(keys)
	if !r.Tasks.Begin() {
		return errs.ErrClosed
	}

	q := r.newRequest(ctx, t)
	q.read.Unpacked = unpacked
	if err := r.begin(q, keys, out); err != nil {
		r.end(q)
		return err
	}
	if refresh := q.read.Refresh; refresh != nil {
		r.refresh(q, refresh)
	}

	// Handing work to another goroutine costs as much as a Redis hit, so the
	// caller does whatever cannot hold it for long after it has given up.
	switch q.addMisses(); {
	case len(q.misses) == 0 || ctx.Done() == nil:
		r.resolve(q)
	case r.fetchIsBrief(q):
		r.fetchThenResolve(q)
	default:
		go r.resolve(q)
	}

	var again []int
	for i := range out {
		if f := out[i].Pending; f != nil {
			if !r.State.Await(f, ctx.Done()) {
				return ctx.Err()
			}
			if !out[i].Settle() {
				again = append(again, i)
			}
		}
	}
	if again != nil {
		return r.readAgain(ctx, keys, t, out, again)
	}
	return nil
}

// readAgain repeats a read for the keys in the given places, whose flights turned
// out to be from before a write to one of their tags. It happens once at most.
func (r *Reader) readAgain(ctx context.Context, keys []state.Key, t Terms, out []state.Outcome, places []int) error {
	second := pick(out, places)
	err := r.Read(ctx, pick(keys, places), t, second)
	for n, i := range places {
		out[i] = second[n]
	}
	return err
}

// resolve finishes a request's flights, and ends the request.
func (r *Reader) resolve(q *request) {
	defer r.end(q)
	for pause := firstPoll; len(q.misses) > 0; pause = min(2*pause, lastPoll) {
		// Ask Redis for the version if there is a local copy, else for the
		// value, else for the lease.
		r.fetch(q)

		// Load what Redis lacks, and store it under its lease. This comes before
		// any waiting, since the node that is waited for may be waiting for these keys.
		if misses := r.toLoad(q); len(misses) > 0 {
			stopRenewing := r.renewLeases(misses)
			defer stopRenewing()
			r.pace(misses)
			began := r.State.LoadBegan(flightsOf(misses))
			results := r.load(q.ctx, &q.read.Group, keysOf(misses), q.Terms)
			r.fill(q, misses, results, began)
			stopRenewing()
		}

		// What is left is being loaded by others. Wait a little, and ask again.
		if q.dropFinished(); len(q.misses) > 0 {
			r.awaitLeases(q, pause)
		}
	}
}

// maxHold is the longest that a Redis call may keep a caller who has given up.
const maxHold = 250 * time.Millisecond

// fetchIsBrief reports whether the caller can afford to make the first call to Redis itself.
func (r *Reader) fetchIsBrief(q *request) bool {
	budget := r.Config.Remote.ReadBudget
	deadline, timed := q.ctx.Deadline()
	return len(q.misses) == 1 && budget <= maxHold && (!timed || time.Until(deadline) > budget) &&
		(r.Store == nil || r.Store.Prompt())
}

// fetchThenResolve makes the first call to Redis, and leaves the rest to another goroutine.
func (r *Reader) fetchThenResolve(q *request) {
	handedOver := false
	defer func() {
		if !handedOver {
			r.end(q)
		}
	}()
	q.inline = true
	r.fetch(q)
	if q.dropFinished(); len(q.misses) > 0 {
		handedOver, q.inline = true, false
		go r.resolve(q)
	}
}

// refresh renews, in the background, the entries that a request found near their end.
func (r *Reader) refresh(found *request, read *state.Read) {
	// The refresh outlives the read, so it is no part of a loader that made the read.
	q := &request{ctx: scope.WithoutLoad(found.ctx), Terms: Terms{Mode: found.Mode & batch, Load: found.Load}, read: read}
	q.addMisses()
	r.Report.Counts.Refreshes.Add(uint64(len(q.misses)))
	if r.Tasks.Begin() {
		go r.resolve(q)
	} else {
		r.State.EndRead(read)
	}
}

// end ends a request, however its goroutine got here.
func (r *Reader) end(q *request) {
	r.State.EndRead(q.read)
	r.Tasks.End()
}
