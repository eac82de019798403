package local

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/tiercache/tiercache/internal/loads"
)

var (
	// ErrNotFound is what a loader returns, wrapped or not, for a key that does
	// not exist. It is passed on to the callers and is not cached.
	ErrNotFound = errors.New("local: not found")

	// ErrClosed is the error of a load that Close ended or that came after it.
	ErrClosed = errors.New("local: the cache is closed")

	errNoLoader = errors.New("local: loading needs Options.Load or Options.LoadMany")
)

// loadsAtOnce is how many calls of Load one GetOrLoadMany runs side by side.
const loadsAtOnce = 16

// Result is the outcome of [Cache.GetOrLoadAsync].
type Result[V any] struct {
	Value V
	Err   error
}

// GetOrLoad returns the value cached for key, or else loads and caches it.
// Callers that miss together share one load. Errors are not cached, and a
// loader's panic becomes an error. If ctx ends the caller gets its error, and
// the load goes on for the others.
//
// A write, Delete or Clear during the load wins: the callers who were already
// waiting get the loaded value, but it is not cached and no later caller sees it.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K) (V, error) {
	value, ok := c.getBusy(ctx, c.hash(key), key)
	if ok {
		return value, nil
	}
	f, err := c.startLoad(ctx, key)
	if err != nil {
		return value, err
	}
	return f.wait(ctx)
}

// GetOrLoadAsync is GetOrLoad without the wait. The channel gets exactly one
// result, and need not be read.
func (c *Cache[K, V]) GetOrLoadAsync(ctx context.Context, key K) <-chan Result[V] {
	result := make(chan Result[V], 1)
	if value, ok := c.getBusy(ctx, c.hash(key), key); ok {
		result <- Result[V]{Value: value}
	} else if f, err := c.startLoad(ctx, key); err != nil {
		result <- Result[V]{Err: err}
	} else {
		go func() {
			value, err := f.wait(ctx)
			result <- Result[V]{value, err}
		}()
	}
	return result
}

func (c *Cache[K, V]) startLoad(ctx context.Context, key K) (*flight[K, V], error) {
	if err := c.canLoad(ctx); err != nil {
		return nil, err
	}
	f, isNew := c.join(c.caller(ctx), new(loads.Group), key)
	if isNew {
		go c.run(ctx, c.caller(ctx), []*flight[K, V]{f}, c.opts.Load == nil)
	}
	return f, nil
}

func (c *Cache[K, V]) canLoad(ctx context.Context) error {
	switch {
	case c.opts.Load == nil && c.opts.LoadMany == nil:
		return errNoLoader
	case c.life.Err() != nil:
		return ErrClosed
	default:
		return ctx.Err()
	}
}

// GetOrLoadMany is GetOrLoad for several keys. Those that are neither cached
// nor being loaded go to Options.LoadMany in one call. Keys that do not exist
// are left out of the map. With an error, the first met, the map still holds
// the values that were had.
func (c *Cache[K, V]) GetOrLoadMany(ctx context.Context, keys []K) (map[K]V, error) {
	values := make(map[K]V, len(keys))
	var missing []K
	for _, key := range keys {
		if value, ok := c.getBusy(ctx, c.hash(key), key); ok {
			values[key] = value
		} else {
			missing = append(missing, key)
		}
	}
	if len(missing) == 0 {
		return values, nil
	}
	firstErr := c.canLoad(ctx)
	if firstErr != nil {
		return values, firstErr
	}

	var flights, fresh []*flight[K, V]
	caller, group := c.caller(ctx), new(loads.Group)
	for _, key := range missing {
		if c.opts.LoadMany == nil {
			group = new(loads.Group)
		}
		f, isNew := c.join(caller, group, key)
		flights = append(flights, f)
		if isNew {
			fresh = append(fresh, f)
		}
	}
	c.runAll(ctx, fresh)
	for _, f := range flights {
		if value, err := f.wait(ctx); err == nil {
			values[f.key] = value
		} else if firstErr == nil && !errors.Is(err, ErrNotFound) {
			firstErr = err
		}
	}
	return values, firstErr
}

func (c *Cache[K, V]) runAll(ctx context.Context, flights []*flight[K, V]) {
	if c.opts.LoadMany != nil {
		if len(flights) > 0 {
			go c.run(ctx, c.caller(ctx), flights, true)
		}
		return
	}
	// The end of one flight starts the next, even if its loader is stuck past the timeout.
	var started atomic.Int64
	for range min(len(flights), loadsAtOnce) {
		go func() {
			for i := started.Add(1); i <= int64(len(flights)); i = started.Add(1) {
				go c.run(ctx, c.caller(ctx), flights[i-1:i], false)
				<-flights[i-1].done
			}
		}()
	}
}
