package tiered

import (
	"context"
	"unsafe"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// Get returns a key's value, or an error that matches [ErrNotFound]. If ctx ends
// it returns early, at the latest when the Redis call under way has used its
// budget, and the load goes on for the other callers.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (V, error) {
	e := c.hit(key, !c.checks && scope.From(ctx).Ordinary())
	if e != nil && c.plain && e.Value != nil {
		return e.Value.(*box[V]).value, nil
	}
	a := c.read(ctx, key, e, read.Terms{})
	return c.valueFrom(a), a.Err
}

// GetOrLoad is Get with a loader for this call, which takes the place of
// Options.Load and is held to the same rules and limits. Callers of one key share
// one load, so their loaders must give the same value for it.
//
// Load may run on another goroutine, and after the call has returned: if ctx has
// ended, or under Loader.RefreshAhead. So it should not write to the caller's variables.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, load func(ctx context.Context) (V, error)) (V, error) {
	var terms read.Terms
	e := c.hit(key, !c.checks && scope.From(ctx).Ordinary())
	if e == nil && load != nil {
		terms.Load = func(ctx context.Context, _ state.Key) (state.Value, error) {
			v, err := load(ctx)
			return boxed(v), err
		}
	}
	a := c.read(ctx, key, e, terms)
	return c.valueFrom(a), a.Err
}

// Lookup is Get with options, and says where the answer came from. Source and
// Age are also set with [ErrNotFound] and [ErrStale].
func (c *Cache[K, V]) Lookup(ctx context.Context, key K, opts ...ReadOption) (Result[V], error) {
	var mode read.Mode
	for _, o := range opts {
		mode |= read.Mode(o)
	}
	a := c.read(ctx, key, c.hit(key, !c.engine.Reader.Checks(mode) && scope.From(ctx).Ordinary()), read.Terms{Mode: mode})
	return Result[V]{Value: c.valueFrom(a), Source: Source(a.Source), Age: a.Age}, a.Err
}

// hit returns a key's entry if the local tier can answer at once, and if usable is set.
func (c *Cache[K, V]) hit(key K, usable bool) *state.Entry {
	switch c.keys.kind {
	case namedKey:
		return c.hitByName(key, usable)
	case stringKey:
		return c.state.Hit(*(*string)(unsafe.Pointer(&key)), 0, usable)
	}
	return c.state.Hit("", bitsAt(unsafe.Pointer(&key), unsafe.Sizeof(key)), usable)
}

// read finishes a read of one key, given what hit returned.
func (c *Cache[K, V]) read(ctx context.Context, key K, hit *state.Entry, terms read.Terms) read.Answer {
	if hit != nil {
		return c.engine.Reader.Serve(ctx, hit, state.SourceLocal)
	}
	k, err := c.keyOf(key)
	if err != nil {
		return read.Answer{Err: err}
	}
	return c.engine.Reader.Get(ctx, k, terms)
}

// valueFrom returns an answer's value. A fallback is the caller's own, and needs no clone.
func (c *Cache[K, V]) valueFrom(a read.Answer) V {
	if a.Source == state.SourceFallback {
		return unboxed[V](a.Value)
	}
	return c.valueOf(a.Value)
}

// GetMany returns the values of the keys that exist. It takes what the local
// tier has, makes one round trip to each Redis server for up to 1,024 of the
// rest, and loads what remains with one LoadMany. The first batch with a miss
// after one with none takes a second round trip.
//
// If some keys fail, it returns the others together with the first error. That
// matches [ErrStale] only if no key is missing for another reason.
func (c *Cache[K, V]) GetMany(ctx context.Context, keys []K) (map[K]V, error) {
	if err := errs.CheckBatch(len(keys)); err != nil {
		return nil, err
	}
	if err := c.keys.checkHashable(keys); err != nil {
		return nil, err
	}
	found := make(map[K]V, len(keys))
	usable := !c.checks && scope.From(ctx).Ordinary()
	var missed []K
	for _, key := range keys {
		if e := c.hit(key, usable); e == nil {
			missed = append(missed, key)
		} else if e.Value != nil {
			c.engine.Reader.NoteHit(ctx, e)
			found[key] = c.valueOf(e.Value)
		}
	}
	if len(missed) == 0 && !c.engine.Closed() {
		return found, nil
	}

	named, places, refused := c.keysOf(missed)
	answers, err := c.engine.Reader.GetMany(ctx, named, refused)
	for i, a := range answers {
		if a.Value != nil {
			found[missed[places[i]]] = c.valueFrom(a)
		}
	}
	return found, err
}

// warmBatch is how many keys Warm asks for at a time.
const warmBatch = 500

// Warm brings keys into the local tier, from Redis or else the database, 500 at
// a time. It stops at the first batch that fails. A key that is too long gets
// an error and does not stop the others. Inside [Transact] it does nothing.
func (c *Cache[K, V]) Warm(ctx context.Context, keys []K) error {
	if c.engine.Closed() {
		return ErrClosed
	}
	var refused error
	for start := 0; start < len(keys); start += warmBatch {
		named, _, err := c.keysOf(keys[start:min(start+warmBatch, len(keys))])
		if refused == nil {
			refused = err
		}
		if err := c.engine.Reader.Warm(ctx, named); err != nil {
			return err
		}
	}
	return refused
}
