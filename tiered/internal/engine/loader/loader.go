// Package loader is the one way to the database. It calls the user's loader
// under the limits, with a timeout that holds even if the loader ignores it,
// and safe from its panics.
package loader

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// ParallelLoads is how many calls of Load one batch makes at a time.
const ParallelLoads = 16

// A Loader loads the rows of one cache. It is safe for concurrent use.
type Loader struct {
	cfg    *config.Config
	report *report.Reporter
	life   context.Context
	limits *limits
}

// New returns a loader whose loads fail once life has ended.
func New(life context.Context, cfg *config.Config, r *report.Reporter) *Loader {
	return &Loader{cfg: cfg, report: r, life: life, limits: newLimits(&cfg.Loader, r)}
}

// A Result is what the database said about one key. With no Value and no Err,
// there is no such row.
type Result struct {
	Value state.Value
	Err   error
}

// callKey is the context key of a loader call. It is distinct for each cache,
// since a loader may read other caches.
type callKey struct{ *Loader }

// Within returns the loader call that a context belongs to, or nil.
func (l *Loader) Within(ctx context.Context) *loads.Call[string] {
	call, _ := ctx.Value(callKey{l}).(*loads.Call[string])
	return call
}

// Load loads keys for the read that group stands for: with one call of LoadMany
// if this is a batch and the cache has one, and otherwise with Load.
func (l *Loader) Load(ctx context.Context, group *loads.Group, keys []state.Key, batch bool) []Result {
	if batch && l.cfg.LoadMany != nil {
		return l.loadMany(ctx, group, keys)
	}
	if len(keys) == 1 {
		return []Result{l.loadOne(ctx, group, keys[0])}
	}
	results := make([]Result, len(keys))
	var running errgroup.Group
	running.SetLimit(min(cmp.Or(l.cfg.Loader.MaxConcurrent, ParallelLoads), ParallelLoads))
	for i := range keys {
		running.Go(func() error {
			results[i] = l.loadOne(ctx, group, keys[i])
			return nil
		})
	}
	_ = running.Wait() // each result holds its own error
	return results
}

func (l *Loader) loadOne(ctx context.Context, group *loads.Group, k state.Key) Result {
	var v state.Value
	err := l.call(ctx, group, "load", []string{k.Name}, func(ctx context.Context) (err error) {
		if v, err = l.cfg.Load(ctx, k); l.isNotFound(err) {
			v, err = nil, nil
		}
		return err
	})
	if err != nil {
		return Result{Err: err}
	}
	return Result{Value: v}
}

func (l *Loader) loadMany(ctx context.Context, group *loads.Group, keys []state.Key) []Result {
	names := make([]string, len(keys))
	for i := range keys {
		names[i] = keys[i].Name
	}
	var found []state.Value
	err := l.call(ctx, group, "load_many", names, func(ctx context.Context) (err error) {
		if found, err = l.cfg.LoadMany(ctx, keys); l.isNotFound(err) {
			// It does not say which rows are missing, and must not pass for saying that all are.
			err = errors.New("tiered: LoadMany must leave missing rows out, but returned: " + err.Error())
		}
		return err
	})
	results := make([]Result, len(keys))
	for i := range results {
		if results[i].Err = err; err == nil {
			results[i].Value = found[i]
		}
	}
	return results
}

func (l *Loader) isNotFound(err error) bool {
	return errors.Is(err, errs.NotFound) || l.cfg.NotFound != nil && errors.Is(err, l.cfg.NotFound)
}

// call runs load for the named keys. Its context has the values of ctx but not
// its end, since other callers may be waiting. After an error load may still be
// running, so the caller must not touch what it writes.
func (l *Loader) call(ctx context.Context, group *loads.Group, op string, names []string, load func(context.Context) error) error {
	outer := l.Within(ctx)
	release, record, err := l.limits.admit(l.life, outer != nil)
	if err != nil {
		return err
	}
	call := loads.NewCall(outer, group, names)
	defer call.End()
	ctx, cancel := context.WithTimeout(context.WithValue(context.WithoutCancel(ctx), callKey{l}, call), l.cfg.Loader.Timeout)
	defer cancel()

	spanCtx, endSpan := l.report.Span(ctx, report.EventLoad, op, len(names))
	start := time.Now()
	returned, err := loads.Run(ctx, l.life, "tiered: the loader", func() error {
		defer release() // only now: a loader that outstays its timeout still burdens the database
		return load(spanCtx)
	})
	if !returned && l.life.Err() != nil {
		err = errs.Closed
	} else if !returned {
		err = fmt.Errorf("tiered: the loader did not return within Loader.Timeout (%v): %w", l.cfg.Loader.Timeout, err)
	}
	record(err)
	endSpan(err)
	l.report.Loaded(op, len(names), time.Since(start), err)
	return err
}
