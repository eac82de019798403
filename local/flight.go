package local

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/local/internal/entry"
)

// flight is one load of one key, which any number of callers may wait for.
//
// Its result is wanted for as long as it is in its shard's map. Every write to
// the key takes it out under the shard's lock, and the result is stored under
// that lock only if it is still there. So a write always wins over a load that
// began before it, and a caller who comes after the write never joins that load.
type flight[K comparable, V any] struct {
	key   K
	hash  uint32
	group *loads.Group // stands for the call of the loader in the checks for cycles

	done  chan struct{} // closed once value and err are set
	value V
	err   error
}

var errOwnResult = errors.New("local: a load needs its own result")

func newFlight[K comparable, V any](hash uint32, key K, group *loads.Group) *flight[K, V] {
	return &flight[K, V]{key: key, hash: hash, group: group, done: make(chan struct{})}
}

// registerLocked lets later callers join f, and lets f store its result.
func (s *shard[K, V]) registerLocked(f *flight[K, V]) {
	if f.key != f.key { // a NaN, which a map would never give back
		return
	}
	if s.flights == nil {
		s.flights = make(map[K]*flight[K, V])
	}
	s.flights[f.key] = f
}

// caller returns the call of a loader that ctx was made for, or nil.
func (c *Cache[K, V]) caller(ctx context.Context) *loads.Call[K] {
	call, _ := ctx.Value(c).(*loads.Call[K])
	return call
}

// join returns the flight that will bring key's value to caller. If it is new,
// it belongs to group and must be run. If the value has arrived since it was
// missed, or caller is itself loading key, the flight is already done.
func (c *Cache[K, V]) join(caller *loads.Call[K], group *loads.Group, key K) (f *flight[K, V], isNew bool) {
	hash := c.hash(key)
	s := c.shard(hash)
	for f == nil {
		seen := c.find(hash, key)
		if value, _, ok := c.read(seen); ok || caller.Loading(key) {
			f = newFlight[K, V](hash, key, nil)
			if f.value = value; !ok {
				f.err = errOwnResult
			}
			close(f.done)
			return f, false
		}
		s.mu.Lock()
		if f = s.flights[key]; f == nil && c.find(hash, key) == seen {
			f, isNew = newFlight[K, V](hash, key, group), true
			s.registerLocked(f)
		}
		s.mu.Unlock()
	}
	if !caller.WaitFor(f.group) && !isNew {
		// That flight waits for caller, which so needs one of its own.
		f, isNew = newFlight[K, V](hash, key, group), true
		caller.WaitFor(group)
	}
	return f, isNew
}

// wait returns f's result, or ctx's error if that ends first.
func (f *flight[K, V]) wait(ctx context.Context) (value V, err error) {
	select {
	case <-f.done:
		return f.value, f.err
	default:
	}
	select {
	case <-f.done:
		return f.value, f.err
	case <-ctx.Done():
		return value, ctx.Err()
	}
}

// run makes one call of the loader for flights of one group, and finishes them:
// with its answer, or at the timeout or Close even if it has not returned. Call
// it on a goroutine of its own, so that no caller's fate is tied to another's.
func (c *Cache[K, V]) run(ctx context.Context, outer *loads.Call[K], flights []*flight[K, V], bulk bool) {
	keys := make([]K, len(flights))
	for i, f := range flights {
		keys[i] = f.key
	}
	call := loads.NewCall(outer, flights[0].group, keys)
	ctx, cancel := context.WithTimeout(context.WithValue(context.WithoutCancel(ctx), c, call), c.opts.LoadTimeout)
	defer cancel()

	began := time.Now()
	var loaded, values func(K) (V, bool)
	_, err := loads.Run(ctx, c.life, "local: the loader", func() error {
		return c.guard("local: the loader", func() (err error) {
			if c.life.Err() == nil {
				loaded, err = c.callLoader(ctx, keys, bulk)
			}
			return err
		})
	})
	switch {
	case c.life.Err() != nil:
		err = ErrClosed
	case ctx.Err() != nil:
		err = fmt.Errorf("local: the load took longer than LoadTimeout: %w", context.DeadlineExceeded)
	default:
		values = loaded
	}
	cancel()
	call.End()
	flights[0].group.End()
	c.counters.loaded(time.Since(began), err)
	c.finish(flights, values, err)
}

// callLoader returns a look-up of the values loaded.
func (c *Cache[K, V]) callLoader(ctx context.Context, keys []K, bulk bool) (func(K) (V, bool), error) {
	var values func(K) (V, bool)
	var err error
	if bulk {
		var loaded map[K]V
		loaded, err = c.opts.LoadMany(ctx, slices.Clone(keys))
		values = func(key K) (V, bool) { value, ok := loaded[key]; return value, ok }
	} else {
		var value V
		value, err = c.opts.Load(ctx, keys[0])
		values = func(K) (V, bool) { return value, true }
	}
	if errors.Is(err, ErrNotFound) {
		return func(K) (none V, ok bool) { return none, false }, nil
	}
	return values, err
}

// finish stores what was loaded and wakes the callers. Only then does it report
// removals, because the listener may itself be waiting for one of the flights.
func (c *Cache[K, V]) finish(flights []*flight[K, V], values func(K) (V, bool), err error) {
	writes := make([]write[K, V], 0, len(flights))
	for _, f := range flights {
		if f.err = err; err == nil {
			if w, applied := c.store(f, values); applied {
				writes = append(writes, w)
			}
		}
		s := c.shard(f.hash)
		s.mu.Lock()
		if s.flights[f.key] == f {
			delete(s.flights, f.key)
		}
		s.mu.Unlock()
		close(f.done)
	}
	for i := range writes {
		c.settle(&writes[i])
	}
}

// store sets f's result, and writes it to the cache if it is still wanted.
func (c *Cache[K, V]) store(f *flight[K, V], values func(K) (V, bool)) (w write[K, V], applied bool) {
	value, found := values(f.key)
	w = write[K, V]{key: f.key, hash: f.hash, now: unread}
	f.err = c.guard("local: Weigher or Expiry", func() error {
		applied = c.claimed(&w, f, func(old *entry.Entry[K, V], _ V) bool {
			if found {
				c.prepare(&w, value, 0, old)
			}
			return true
		})
		if !found {
			return ErrNotFound
		}
		f.value = value
		return nil
	})
	return w, applied
}

// guard calls a user's function. It logs a panic and returns it as an error.
func (c *Cache[K, V]) guard(who string, fn func() error) error {
	var err error
	panicked := loads.Guard(who, func() error { err = fn(); return nil })
	if panicked == nil {
		return err
	}
	if p, ok := errors.AsType[*loads.Panic](panicked); ok {
		c.logger().Error(p.Text, "stack", string(p.Stack))
	}
	return panicked
}
