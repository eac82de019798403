package read

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/loader"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// loadChunk is how many keys a batch without LoadMany has in flight at a time.
const loadChunk = 4 * loader.ParallelLoads

// GetMany returns an answer for each key, which has no Value unless the caller
// is to get one. It also returns the first error that is not a missing row,
// where a key with no value matters more than one with a stale value. Failed is
// the error of a key that the caller has left out, or nil.
func (r *Reader) GetMany(ctx context.Context, keys []state.Key, failed error) ([]Answer, error) {
	out, err := r.readBatch(ctx, keys)
	if err != nil {
		r.failed(ctx, err)
		return nil, err
	}
	answers := make([]Answer, len(keys))
	var stale error
	for i := range keys {
		switch a := r.answer(ctx, &keys[i], out[i]); {
		case a.Err == nil || a.Source == state.SourceStale:
			answers[i], stale = a, cmp.Or(stale, a.Err)
		case !errors.Is(a.Err, errs.ErrNotFound):
			failed = cmp.Or(failed, a.Err)
		}
	}
	return answers, cmp.Or(failed, stale)
}

// Warm brings keys into the local tier, and returns the first error. In a
// transaction nothing may enter it, so there is nothing to do.
func (r *Reader) Warm(ctx context.Context, keys []state.Key) error {
	if scope.From(ctx).Transaction() != nil {
		return ctx.Err()
	}
	out, err := r.readBatch(ctx, keys)
	for i := 0; err == nil && i < len(out); i++ {
		err = out[i].Err
	}
	return err
}

// readBatch is Read for a batch. Without LoadMany, a large one first takes what
// is cached and then loads the rest in parts. That way a Get of one of its keys
// does not wait behind all the others, and the loads stop if the caller gives up.
func (r *Reader) readBatch(ctx context.Context, keys []state.Key) ([]state.Outcome, error) {
	out := make([]state.Outcome, len(keys))
	if r.Config.LoadMany != nil || len(keys) <= loadChunk {
		return out, r.Read(ctx, keys, batch, out)
	}
	if err := r.Read(ctx, keys, batch|CachedOnly, out); err != nil {
		return nil, err
	}
	var missed []int
	for i := range out {
		if out[i].Err != nil {
			missed = append(missed, i)
		}
	}
	for places := range slices.Chunk(missed, loadChunk) {
		loaded, err := r.readBatch(ctx, pick(keys, places))
		if err != nil {
			return nil, err
		}
		for n, i := range places {
			out[i] = loaded[n]
		}
	}
	return out, nil
}

// pick returns the elements in the given places.
func pick[T any](all []T, places []int) []T {
	picked := make([]T, len(places))
	for n, i := range places {
		picked[n] = all[i]
	}
	return picked
}
