package tiered

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"
)

// A ReadOption changes one read.
type ReadOption uint8

const (
	// Checked asks Redis for the key's version even if the local tier has a
	// fresh value, and reads the database if Redis does not answer. The read
	// then sees every write that reached Redis before it began.
	Checked ReadOption = 1 << iota

	// CachedOnly never loads. A key in neither tier gets [ErrNotCached].
	CachedOnly
)

// A Source is where a read's answer came from.
type Source uint8

// The sources. The zero Source means that there was no answer.
const (
	SourceLocal    Source = iota + 1 // the local tier, perhaps after a version check
	SourceRedis                      // Redis, or its Bloom filter
	SourceDatabase                   // the loader
	SourceStale                      // the last value, under Loader.StaleOnError
	SourceFallback                   // Loader.Fallback
)

var sourceNames = [...]string{"none", "local", "redis", "database", "stale", "fallback"}

// String returns the source as one word in lower case, such as "redis".
func (s Source) String() string {
	if int(s) >= len(sourceNames) {
		return "source_" + strconv.Itoa(int(s))
	}
	return sourceNames[s]
}

// A Result is a value and its origin.
type Result[V any] struct {
	Value  V
	Source Source
	// Age is the time since the database gave the value, on whichever node.
	Age time.Duration
}

// Lookup is Get with options, and says where the answer came from. Source and
// Age are also set with [ErrNotFound] and [ErrStale].
func (c *Cache[K, V]) Lookup(ctx context.Context, key K, opts ...ReadOption) (Result[V], error) {
	var how ReadOption
	for _, o := range opts {
		how |= o
	}
	return c.lookup(ctx, key, c.hit(key, how), how)
}

// lookup finishes a read of one key, given what hit returned.
func (c *Cache[K, V]) lookup(ctx context.Context, id K, e *entry[K, V], how ReadOption) (Result[V], error) {
	if e != nil {
		return c.serve(ctx, e, SourceLocal)
	}
	k, err := c.keyOf(id)
	if err != nil {
		return Result[V]{}, err
	}
	var out [1]outcome[K, V]
	if err := c.read(ctx, []key[K]{k}, how, false, out[:]); err != nil {
		return Result[V]{}, err
	}
	return c.conclude(ctx, k, out[0])
}

// GetMany returns the values of the keys that exist. It takes what the local
// tier has, makes one round trip to each Redis server for up to 1,024 of the
// rest, and loads what remains with one LoadMany.
//
// If some keys fail, it returns the others together with the first error. That
// matches [ErrStale] only if no key is missing for another reason.
func (c *Cache[K, V]) GetMany(ctx context.Context, keys []K) (map[K]V, error) {
	if err := checkBatch(len(keys)); err != nil {
		return nil, err
	}
	found := make(map[K]V, len(keys))
	var missed []K
	for _, id := range keys {
		if e := c.hit(id, 0); e == nil {
			missed = append(missed, id)
		} else if !e.notFound {
			found[id] = c.share(ctx, e, SourceLocal)
		}
	}
	if len(missed) == 0 && !c.isClosed() {
		return found, nil
	}

	rest, err := c.keysOf(missed)
	if err != nil {
		return found, err
	}
	out, err := c.readMany(ctx, rest)
	if err != nil {
		return found, err
	}
	var failed, stale error
	for i, k := range rest {
		switch r, err := c.conclude(ctx, k, out[i]); {
		case err == nil || r.Source == SourceStale:
			found[k.id], stale = r.Value, cmp.Or(stale, err)
		case !errors.Is(err, ErrNotFound):
			failed = cmp.Or(failed, err)
		}
	}
	return found, cmp.Or(failed, stale)
}

// warmBatch is how many keys Warm asks for at a time.
const warmBatch = 500

// Warm brings keys into the local tier, from Redis or else the database, 500 at
// a time. It stops at the first batch that fails.
func (c *Cache[K, V]) Warm(ctx context.Context, keys []K) error {
	if c.isClosed() {
		return ErrClosed
	}
	for ids := range slices.Chunk(keys, warmBatch) {
		batch, err := c.keysOf(ids)
		if err != nil {
			return err
		}
		out, err := c.readMany(ctx, batch)
		if err != nil {
			return err
		}
		for _, o := range out {
			if o.err != nil {
				return o.err
			}
		}
	}
	return nil
}

// conclude turns the outcome of read into one caller's answer.
func (c *Cache[K, V]) conclude(ctx context.Context, k key[K], o outcome[K, V]) (Result[V], error) {
	c.report.countRead(o.source)
	if o.err == nil {
		return c.serve(ctx, o.entry, o.source)
	}
	if o.source != SourceDatabase || errors.Is(o.err, ErrClosed) {
		return Result[V]{}, o.err
	}
	if e := c.lastResort(k); e != nil {
		c.report.staleServed.Add(1)
		r, _ := c.serve(ctx, e, SourceStale) // the entry holds a value
		return r, fmt.Errorf("%w: %w", ErrStale, o.err)
	}
	if fallback := c.opts.Loader.Fallback; fallback != nil && errors.Is(o.err, ErrOverloaded) {
		c.report.fallbacks.Add(1)
		v, err := fallback(ctx, k.id)
		return Result[V]{Value: v, Source: SourceFallback}, err
	}
	return Result[V]{}, o.err
}

func (c *Cache[K, V]) lastResort(k key[K]) *entry[K, V] {
	c.mu.Lock()
	defer c.unlock()
	if e := c.liveLocked(k); e != nil && c.lastResortLocked(e, c.now()) {
		return e
	}
	return nil
}

func (c *Cache[K, V]) serve(ctx context.Context, e *entry[K, V], source Source) (Result[V], error) {
	r := Result[V]{Value: c.share(ctx, e, source), Source: source, Age: max(c.now()-e.loadedAt, 0)}
	if e.notFound {
		return r, c.errNotFound
	}
	return r, nil
}

// share returns an entry's value for a caller.
func (c *Cache[K, V]) share(ctx context.Context, e *entry[K, V], source Source) V {
	if c.opts.Consistency.AuditRate > 0 && (source == SourceLocal || source == SourceRedis) {
		c.sample(ctx, e)
	}
	return c.cloneOf(e)
}

func (c *Cache[K, V]) cloneOf(e *entry[K, V]) V {
	if clone := c.opts.Values.Clone; clone != nil && !e.notFound {
		return clone(e.value)
	}
	return e.value
}
