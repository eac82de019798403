// Package loader is the one way to the database. It calls the user's loader
// under the limits, with a timeout that holds even if the loader ignores it,
// and safe from its panics.
package loader

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// ParallelLoads is how many calls of Load one batch makes at a time.
const ParallelLoads = 16

// A Loader loads the rows of one cache. It is safe for concurrent use.
type Loader struct {
	cfg    *config.Config
	state  *state.State
	report *report.Reporter
	life   context.Context
	limits *limits
}

// New returns a loader whose loads fail once life has ended.
func New(life context.Context, cfg *config.Config, s *state.State, r *report.Reporter) *Loader {
	return &Loader{cfg: cfg, state: s, report: r, life: life, limits: newLimits(&cfg.Loader, r)}
}

// A Result is what the database said about one key. With no Value and no Err,
// there is no such row.
type Result struct {
	Value state.Value
	Err   error
	// Parts are the cached values that the loader built it from.
	Parts scope.Parts
}

// Load loads keys for the read that group stands for, with a call of load for each.
func (l *Loader) Load(ctx context.Context, group *loads.Group, keys []state.Key, load config.LoadFunc) []Result {
	b := scope.Batch{Group: group, Began: time.Now()}
	results := make([]Result, len(keys))
	// A transaction has one connection, which takes one query at a time.
	if len(keys) == 1 || scope.From(ctx).Transaction() != nil {
		for i := range keys {
			results[i] = l.loadOne(ctx, b, keys[i:i+1], load)
		}
		return results
	}
	var running errgroup.Group
	running.SetLimit(min(cmp.Or(l.cfg.Loader.MaxConcurrent, ParallelLoads), ParallelLoads))
	for i := range keys {
		running.Go(func() error {
			results[i] = l.loadOne(ctx, b, keys[i:i+1], load)
			return nil
		})
	}
	_ = running.Wait() // each result holds its own error
	return results
}

// loadOne calls load for the one key in keys.
func (l *Loader) loadOne(ctx context.Context, b scope.Batch, keys []state.Key, load config.LoadFunc) Result {
	var v state.Value
	parts, err := l.call(ctx, b, "load", keys, func(ctx context.Context) (err error) {
		if v, err = load(ctx, keys[0]); l.isNotFound(err) {
			v, err = nil, nil
		}
		return err
	})
	if err != nil {
		return Result{Err: err}
	}
	return Result{Value: v, Parts: parts}
}

// LoadMany is Load with one call of the cache's LoadMany.
func (l *Loader) LoadMany(ctx context.Context, group *loads.Group, keys []state.Key) []Result {
	b := scope.Batch{Group: group, Began: time.Now()}
	var found []state.Value
	var unmatched bool
	parts, err := l.call(ctx, b, "load_many", keys, func(ctx context.Context) (err error) {
		if found, unmatched, err = l.cfg.LoadMany(ctx, keys); l.isNotFound(err) {
			// It does not say which rows are missing, and must not pass for saying that all are.
			err = errors.New("tiered: LoadMany must leave missing rows out, but returned: " + err.Error())
		}
		return err
	})
	if err != nil {
		return slices.Repeat([]Result{{Err: err}}, len(keys))
	}

	// A row under a key that nobody asked for may be that of a key which seems
	// to be missing, as when the database ignores case. Only Load can tell.
	results := make([]Result, len(keys))
	var doubtful []state.Key
	var places []int
	for i, v := range found {
		if results[i] = (Result{Value: v, Parts: parts}); v == nil && unmatched {
			doubtful, places = append(doubtful, keys[i]), append(places, i)
		}
	}
	if len(doubtful) > 0 {
		l.report.UnmatchedRows(doubtful[0].Name)
		for n, result := range l.Load(ctx, group, doubtful, l.cfg.Load) {
			results[places[n]] = result
		}
	}
	return results
}

func (l *Loader) isNotFound(err error) bool {
	return errors.Is(err, errs.ErrNotFound) || l.cfg.NotFound != nil && errors.Is(err, l.cfg.NotFound)
}

const who = "tiered: the loader"

// call runs load for keys, under the limits and the timeout. After an error load
// may still be running, so the caller must not touch what it writes.
func (l *Loader) call(ctx context.Context, b scope.Batch, op string, keys []state.Key, load func(context.Context) error) (scope.Parts, error) {
	within := scope.From(ctx)
	inTransaction := within.Transaction() != nil
	if !inTransaction {
		ctx = context.WithoutCancel(ctx) // other callers may be waiting for it
	} else if err := ctx.Err(); err != nil {
		return scope.Parts{}, err
	}
	release, record, err := l.limits.admit(l.life, within.Load().Includes(l.state))
	if err != nil {
		return scope.Parts{}, err
	}
	ctx, running := scope.WithLoad(ctx, l.state, b, keys)
	ctx, cancel := context.WithTimeout(ctx, l.cfg.Loader.Timeout)
	defer cancel()

	spanCtx, endSpan := l.report.Span(ctx, report.EventLoad, op, len(keys))
	start := time.Now()
	admitted := func() error {
		defer release() // only now: a loader that outstays its timeout still burdens the database
		return load(spanCtx)
	}
	if inTransaction {
		// The loader must be done with the transaction's connection before the
		// caller goes on. Its failure may be the transaction's own, and so does
		// not count against the database.
		record(errNotCounted)
		err = loads.Guard(who, admitted)
	} else {
		err = l.runShared(ctx, admitted)
		record(err)
	}
	endSpan(err)
	l.report.Loaded(op, len(keys), time.Since(start), err)
	return running.End(), errs.NotStale(err)
}

// runShared runs a load, and stops waiting for it at the timeout or at Close.
func (l *Loader) runShared(ctx context.Context, load func() error) error {
	returned, err := loads.Run(ctx, l.life, who, load)
	switch {
	case returned:
		return err
	case l.life.Err() != nil:
		return errs.ErrClosed
	}
	return fmt.Errorf("%s did not return within Loader.Timeout (%v): %w", who, l.cfg.Loader.Timeout, err)
}
