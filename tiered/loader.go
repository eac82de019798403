package tiered

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
)

// parallelLoads is how many calls of Load one batch makes at a time.
const parallelLoads = 16

// A row is what the database said about one key.
type row[V any] struct {
	value    V
	notFound bool
	err      error
}

func (c *Cache[K, V]) isNotFound(err error) bool {
	return errors.Is(err, ErrNotFound) || c.opts.NotFound != nil && errors.Is(err, c.opts.NotFound)
}

// loadEach calls Load for each flight.
func (c *Cache[K, V]) loadEach(j *job[K, V], flights []*flight[K, V]) []row[V] {
	rows := make([]row[V], len(flights))
	one := func(i int) {
		rows[i] = c.loadOne(j.ctx, &loading[K, V]{j, flights[i : i+1]}, flights[i].key.id)
	}
	if len(flights) == 1 {
		one(0)
		return rows
	}
	var group errgroup.Group
	if limit := c.opts.Loader.MaxConcurrent; limit > 0 {
		group.SetLimit(min(limit, parallelLoads))
	} else {
		group.SetLimit(parallelLoads)
	}
	for i := range flights {
		group.Go(func() error {
			one(i)
			return nil
		})
	}
	_ = group.Wait() // each row holds its own error
	return rows
}

func (c *Cache[K, V]) loadOne(ctx context.Context, l *loading[K, V], id K) row[V] {
	r, err := callLoader(ctx, c, l, "load", func(ctx context.Context) (row[V], error) {
		v, err := c.opts.Load(ctx, id)
		if err != nil && c.isNotFound(err) {
			return row[V]{notFound: true}, nil
		}
		return row[V]{value: v}, err
	})
	if err != nil {
		return row[V]{err: err}
	}
	return r
}

// loadMany calls LoadMany once for all the flights.
func (c *Cache[K, V]) loadMany(j *job[K, V], flights []*flight[K, V]) []row[V] {
	ids := make([]K, len(flights))
	for i, f := range flights {
		ids[i] = f.key.id
	}
	found, err := callLoader(j.ctx, c, &loading[K, V]{j, flights}, "load_many", func(ctx context.Context) (map[K]V, error) {
		found, err := c.opts.LoadMany(ctx, ids)
		if err != nil && c.isNotFound(err) {
			// It does not say which rows are missing, and must not pass for saying that all are.
			err = errors.New("tiered: LoadMany must leave missing rows out, but returned: " + err.Error())
		}
		return found, err
	})
	rows := make([]row[V], len(flights))
	for i, f := range flights {
		v, ok := found[f.key.id]
		rows[i] = row[V]{value: v, notFound: !ok, err: err}
	}
	return rows
}

var errLoaderExited = errors.New("tiered: the loader ended its goroutine")

// callLoader is the one way to the database: under the limits, with a timeout
// that holds even if the loader ignores it, and safe from its panics.
func callLoader[K comparable, V, T any](ctx context.Context, c *Cache[K, V], l *loading[K, V], op string, fn func(context.Context) (T, error)) (T, error) {
	type answer struct {
		value T
		err   error
	}
	var a answer
	release, judge, err := c.limits.admit(c.life, l.job.within != nil)
	if err != nil {
		return a.value, err
	}

	timeout := c.opts.Loader.Timeout
	ctx, cancel := context.WithTimeout(c.withLoading(context.WithoutCancel(ctx), l), timeout)
	defer cancel()
	spanCtx, end := c.report.span(ctx, EventLoad, op, len(l.flights))
	start, answered := time.Now(), make(chan answer, 1)
	go func() {
		own := answer{err: errLoaderExited}
		defer func() {
			release() // only now: a loader that overstays still burdens the database
			answered <- own
		}()
		own.err = guard("the loader", func() (err error) {
			own.value, err = fn(spanCtx)
			return err
		})
	}()
	select {
	case a = <-answered:
	case <-ctx.Done():
		a.err = fmt.Errorf("tiered: the loader did not return within Loader.Timeout (%v): %w", timeout, ctx.Err())
	case <-c.life.Done():
		a.err = ErrClosed
	}
	judge(a.err)
	end(a.err)
	c.report.loaded(op, len(l.flights), time.Since(start), a.err)
	return a.value, a.err
}
