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

// GetMany returns an answer for each key, and an error, both as [Sift] leaves them.
func (r *Reader) GetMany(ctx context.Context, keys []state.Key, failed error) ([]Answer, error) {
	out, err := r.readBatch(ctx, keys, Reload{})
	if err != nil {
		r.failed(ctx, err)
		return nil, err
	}
	answers := make([]Answer, len(keys))
	for i := range keys {
		answers[i] = r.answer(ctx, &keys[i], out[i])
	}
	return answers, Sift(answers, failed)
}

// Sift leaves a Value only in those of a batch's answers that the caller is to get.
// It returns the first error that is not a missing row, where a key with no value
// matters more than one with a stale value. Failed is the error of a key that the
// caller has left out, or nil.
func Sift(answers []Answer, failed error) error {
	var stale error
	for i := range answers {
		a := &answers[i]
		if a.Err == nil || a.Value != nil && errs.StaleCause(a.Err) != nil {
			stale = cmp.Or(stale, a.Err)
		} else if a.Value = nil; !errors.Is(a.Err, errs.ErrNotFound) {
			failed = cmp.Or(failed, a.Err)
		}
	}
	return cmp.Or(failed, stale)
}

// GetEach is a batch of whole reads: it looks for hits itself, and gives each key
// its own answer.
func (r *Reader) GetEach(ctx context.Context, keys []state.Key, reload Reload) []Answer {
	answers := make([]Answer, len(keys))
	usable := !r.Checks(0) && scope.From(ctx).Ordinary() && reload.After.IsZero()
	var missed []int
	for i := range keys {
		if e := r.State.Hit(keys[i].Name, keys[i].Number, usable); e != nil {
			answers[i] = r.Serve(ctx, e, state.SourceLocal)
		} else {
			missed = append(missed, i)
		}
	}
	if len(missed) == 0 {
		return answers
	}
	out, err := r.readBatch(ctx, pick(keys, missed), reload)
	if err != nil {
		r.failed(ctx, err)
	}
	for n, i := range missed {
		if answers[i].Err = err; err == nil {
			answers[i] = r.answer(ctx, &keys[i], out[n])
		}
	}
	return answers
}

// Warm brings keys into the local tier, and returns the first error. In a
// transaction nothing may enter it, so there is nothing to do.
func (r *Reader) Warm(ctx context.Context, keys []state.Key) error {
	if scope.From(ctx).Transaction() != nil {
		return ctx.Err()
	}
	out, err := r.readBatch(ctx, keys, Reload{})
	for i := 0; err == nil && i < len(out); i++ {
		err = out[i].Err
	}
	return err
}

// readBatch is Read for a batch. Without LoadMany, a large one first takes what
// is cached and then loads the rest in parts. That way a Get of one of its keys
// does not wait behind all the others, and the loads stop if the caller gives up.
func (r *Reader) readBatch(ctx context.Context, keys []state.Key, reload Reload) ([]state.Outcome, error) {
	out := make([]state.Outcome, len(keys))
	if r.Config.LoadMany != nil || len(keys) <= loadChunk {
		return out, r.Read(ctx, keys, Terms{Mode: batch, Reload: reload}, out)
	}
	if err := r.Read(ctx, keys, Terms{Mode: batch | CachedOnly, Reload: reload}, out); err != nil {
		return nil, err
	}
	var missed []int
	for i := range out {
		if out[i].Err != nil {
			missed = append(missed, i)
		}
	}
	for places := range slices.Chunk(missed, loadChunk) {
		loaded, err := r.readBatch(ctx, pick(keys, places), reload)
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
