package local

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/local/internal/entry"
)

// flight is one load of one key, which any number of callers may wait for.
//
// Its result is wanted for as long as it is in its shard's map. Every write to
// the key takes it out under the shard's lock, and the result is stored under
// that lock only if it is still there. So a write always wins over a load that
// began before it, and a caller who comes after the write never joins that load.
type flight[K comparable, V any] struct {
	key  K
	hash uint32

	done  chan struct{} // closed once value and err are set
	value V
	err   error
}

// loadChain is in a loader's context, under its cache as the key. It lists the
// flights that wait for that loader, to catch a load that needs its own result.
type loadChain[K comparable, V any] struct {
	flights []*flight[K, V]
	outer   *loadChain[K, V]
}

var errLoaderExited = errors.New("local: the loader ended its goroutine")

// takeOffLocked registers a new flight for key.
func (s *shard[K, V]) takeOffLocked(hash uint32, key K) *flight[K, V] {
	f := &flight[K, V]{key: key, hash: hash, done: make(chan struct{})}
	if key != key { // a NaN, which a map would never give back
		return f
	}
	if s.flights == nil {
		s.flights = make(map[K]*flight[K, V])
	}
	s.flights[key] = f
	return f
}

// join returns the flight that will bring key's value. If it is new, the caller
// must fly it. If the value has arrived since the caller missed it, the flight
// is already done.
func (c *Cache[K, V]) join(key K) (f *flight[K, V], isNew bool) {
	hash := c.hash(key)
	s := c.shard(hash)
	for {
		seen := c.find(hash, key)
		if value, _, ok := c.read(seen); ok {
			f = &flight[K, V]{key: key, value: value, done: make(chan struct{})}
			close(f.done)
			return f, false
		}
		s.mu.Lock()
		if f = s.flights[key]; f == nil && c.find(hash, key) == seen {
			f, isNew = s.takeOffLocked(hash, key), true
		}
		s.mu.Unlock()
		if f != nil {
			return f, isNew
		}
	}
}

// wait returns f's result, or ctx's error if that ends first.
func (c *Cache[K, V]) wait(ctx context.Context, f *flight[K, V]) (value V, err error) {
	select {
	case <-f.done:
		return f.value, f.err
	default:
	}
	for chain, _ := ctx.Value(c).(*loadChain[K, V]); chain != nil; chain = chain.outer {
		for _, waiting := range chain.flights {
			if waiting == f {
				return value, errors.New("local: a load needs its own result")
			}
		}
	}
	select {
	case <-f.done:
		return f.value, f.err
	case <-ctx.Done():
		return value, ctx.Err()
	}
}

// fly makes one call of the loader for flights, and lands them: with its answer,
// or at the timeout or Close even if it has not returned. Run it on a goroutine
// of its own, so that no caller's fate is tied to another's.
func (c *Cache[K, V]) fly(caller context.Context, flights []*flight[K, V], bulk bool) {
	outer, _ := caller.Value(c).(*loadChain[K, V])
	ctx := context.WithValue(context.WithoutCancel(caller), c, &loadChain[K, V]{flights, outer})
	ctx, cancel := context.WithTimeout(ctx, c.opts.LoadTimeout)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()

	var landed atomic.Bool
	began := time.Now()
	land := func(values func(K) (V, bool), err error) {
		if !landed.Swap(true) {
			c.counters.loaded(time.Since(began), err)
			c.land(flights, values, err)
		}
	}
	abandon := func() {
		if c.life.Err() != nil {
			land(nil, ErrClosed)
		} else {
			land(nil, fmt.Errorf("local: the load took longer than LoadTimeout: %w", context.DeadlineExceeded))
		}
	}
	defer context.AfterFunc(ctx, abandon)()

	var values func(K) (V, bool)
	err := errLoaderExited
	defer func() {
		if r := recover(); r != nil {
			err = c.panicked("the loader", r)
		}
		if ctx.Err() != nil || c.life.Err() != nil {
			abandon()
		} else {
			land(values, err)
		}
	}()
	if c.life.Err() == nil {
		values, err = c.callLoader(ctx, flights, bulk)
	}
}

// callLoader returns a look-up of the values loaded.
func (c *Cache[K, V]) callLoader(ctx context.Context, flights []*flight[K, V], bulk bool) (func(K) (V, bool), error) {
	var values func(K) (V, bool)
	var err error
	if bulk {
		keys := make([]K, len(flights))
		for i, f := range flights {
			keys[i] = f.key
		}
		var loaded map[K]V
		loaded, err = c.opts.LoadMany(ctx, keys)
		values = func(key K) (V, bool) { value, ok := loaded[key]; return value, ok }
	} else {
		var value V
		value, err = c.opts.Load(ctx, flights[0].key)
		values = func(K) (V, bool) { return value, true }
	}
	if errors.Is(err, ErrNotFound) {
		return func(K) (none V, ok bool) { return none, false }, nil
	}
	return values, err
}

// land stores what was loaded and wakes the callers. Only then does it report
// removals, because the listener may itself be waiting for one of the flights.
func (c *Cache[K, V]) land(flights []*flight[K, V], values func(K) (V, bool), err error) {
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
	defer func() {
		if r := recover(); r != nil {
			f.err = c.panicked("Weigher or Expiry", r)
		}
	}()
	value, found := values(f.key)
	w = write[K, V]{key: f.key, hash: f.hash, now: unread}
	applied = c.claimed(&w, f, func(old *entry.Entry[K, V], _ V) bool {
		if found {
			c.prepare(&w, value, 0, old)
		}
		return true
	})
	if found {
		f.value = value
	} else {
		f.err = ErrNotFound
	}
	return w, applied
}

// panicked logs a recovered panic and returns it as an error.
func (c *Cache[K, V]) panicked(who string, r any) error {
	c.logger().Error("local: "+who+" panicked", "panic", r, "stack", string(debug.Stack()))
	return fmt.Errorf("local: %s panicked: %v", who, r)
}
