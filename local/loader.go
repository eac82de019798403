package local

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
)

var (
	errLoadTimeout = fmt.Errorf("local: the load took longer than LoadTimeout: %w", context.DeadlineExceeded)
	errStoreExited = errors.New("local: Weigher or Expiry ended its goroutine")
)

// run makes one call of the loader for the flights of a batch, and finishes
// them: with its answer, or at the timeout or Close even if it has not returned.
// Call it on a goroutine of its own, so that no caller's fate is tied to
// another's. outer is the call that waits for this one, if any.
//
// It returns what the results displaced. That is reported only afterwards,
// because the listener may itself wait for one of the flights.
func (c *Cache[K, V]) run(ctx context.Context, outer *loads.Call[K], flights []*flight[K, V], bulk bool) (removed []removal[K, V]) {
	keys := make([]K, len(flights))
	for i, f := range flights {
		keys[i] = f.key
	}
	b := flights[0].batch
	call := loads.NewCall(outer, &b.group, keys)
	began := time.Now()
	reply := c.callLoader(ctx, call, keys, bulk)
	call.End()
	b.group.End()
	c.counters.loaded(time.Since(began), reply.failed())

	for _, f := range flights {
		f.setAnswer(reply.answerFor(f.key))
	}
	if b.answered == nil {
		// One pass, so that the batch is let go as soon as its last caller is woken.
		for i, f := range flights {
			c.store(context.Background(), flights[i:i+1])
			removed = append(removed, f.removed...)
		}
		return removed
	}
	c.storeWithCallbacks(flights)
	for _, f := range flights {
		<-f.done
		removed = append(removed, f.removed...)
	}
	return removed
}

// callLoader calls Load or LoadMany, for no longer than the timeout.
func (c *Cache[K, V]) callLoader(ctx context.Context, call *loads.Call[K], keys []K, bulk bool) reply[K, V] {
	ctx, cancel := context.WithTimeout(context.WithValue(context.WithoutCancel(ctx), c, call), c.opts.LoadTimeout)
	defer cancel()
	r := reply[K, V]{keys: len(keys), bulk: bulk}
	load := func() {
		switch {
		case c.life.Err() != nil:
		case bulk:
			r.rows, r.err = c.opts.LoadMany(ctx, slices.Clone(keys))
		default:
			r.value, r.err = c.opts.Load(ctx, keys[0])
		}
	}
	_, err := loads.Run(ctx, c.life, "local: the loader", func() error {
		return c.guard("local: the loader", func() { c.callbacks.RunFor(call, load) })
	})
	// A loader that returns because its context ended may have done half its work.
	switch {
	case c.life.Err() != nil:
		return reply[K, V]{err: ErrClosed}
	case ctx.Err() != nil:
		return reply[K, V]{err: errLoadTimeout}
	case err != nil:
		return reply[K, V]{err: err}
	default:
		return r
	}
}

// store writes the flights' answers to the cache and finishes them, until ctx ends.
func (c *Cache[K, V]) store(ctx context.Context, flights []*flight[K, V]) {
	for _, f := range flights {
		if ctx.Err() != nil {
			return
		}
		var err error
		w := &write[K, V]{key: f.key, hash: f.hash, now: unread}
		switch {
		case f.absent: // w removes the entry that a refresh was for
		case f.err != nil || !c.shard(f.hash).wants(f):
			w = nil
		default:
			if err = c.guard("local: Weigher or Expiry", func() { c.prepareLoaded(w, f.value) }); err != nil {
				w = nil
			}
		}
		c.finish(f, w, err)
	}
}

// prepareLoaded needs no claim on the key: a write meanwhile makes w unwanted.
func (c *Cache[K, V]) prepareLoaded(w *write[K, V], value V) {
	old := c.find(w.hash, w.key)
	if _, _, live := c.read(old); !live {
		old = nil
	}
	c.callbacks.Run(func() { c.prepare(w, value, 0, old) })
}

// storeWithCallbacks is store for a cache with a Weigher or Expiry. They may
// call the cache, and so wait for a callback that waits for one of the flights.
// At any sign of that, callbacks get their answers without waiting for the store.
func (c *Cache[K, V]) storeWithCallbacks(flights []*flight[K, V]) {
	ctx, cancel := context.WithTimeout(c.life, c.opts.LoadTimeout)
	defer cancel()
	ended := c.callbacks.Detach(ctx.Done(), func() { c.store(ctx, flights) })
	close(flights[0].batch.answered)
	select {
	case <-ended:
	case <-ctx.Done():
	}
	err := errStoreExited
	if c.life.Err() != nil {
		err = ErrClosed
	} else if ctx.Err() != nil {
		err = errLoadTimeout
	}
	for _, f := range flights {
		c.finish(f, nil, err)
	}
}

// guard calls a user's function. It logs a panic and returns it as an error.
func (c *Cache[K, V]) guard(who string, fn func()) error {
	err := loads.Guard(who, func() error { fn(); return nil })
	if p, ok := errors.AsType[*loads.Panic](err); ok {
		c.logger().Error(p.Text, "stack", string(p.Stack))
	}
	return err
}
