package local

import (
	"context"
	"errors"
)

var (
	// ErrNotFound is what a loader returns, wrapped or not, for a key that does
	// not exist. It is passed on to the callers and is not cached.
	ErrNotFound = errors.New("local: not found")

	// ErrClosed is the error of a load that Close ended or that came after it.
	ErrClosed = errors.New("local: the cache is closed")

	errNoLoader = errors.New("local: loading needs Options.Load or Options.LoadMany")
)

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
	r, err := c.newRequest(ctx)
	if err != nil {
		return value, err
	}
	return r.waitOne(r.startOne(key, false))
}

// GetOrLoadAsync is GetOrLoad without the wait. The channel gets exactly one
// result, and need not be read.
func (c *Cache[K, V]) GetOrLoadAsync(ctx context.Context, key K) <-chan Result[V] {
	result := make(chan Result[V], 1)
	if value, ok := c.getBusy(ctx, c.hash(key), key); ok {
		result <- Result[V]{Value: value}
	} else if r, err := c.newRequest(ctx); err != nil {
		result <- Result[V]{Err: err}
	} else {
		r.async = true
		t := r.startOne(key, false)
		go func() {
			value, err := r.waitOne(t)
			result <- Result[V]{value, err}
		}()
	}
	return result
}

// GetOrLoadMany is GetOrLoad for several keys. Those that are neither cached
// nor being loaded go to Options.LoadMany in one call. Keys that do not exist
// are left out of the map. With an error, the first met, the map still holds
// the values that were had, among them any that LoadMany returned beside it.
func (c *Cache[K, V]) GetOrLoadMany(ctx context.Context, keys []K) (map[K]V, error) {
	values := make(map[K]V, len(keys))
	var missing []K
	missed := map[K]bool{}
	for _, key := range keys {
		if value, ok := c.getBusy(ctx, c.hash(key), key); ok {
			values[key] = value
		} else if !missed[key] {
			missing, missed[key] = append(missing, key), true
		}
	}
	if len(missing) == 0 {
		return values, nil
	}
	r, err := c.newRequest(ctx)
	if err != nil {
		return values, err
	}
	return values, r.loadAll(missing, values, false)
}
