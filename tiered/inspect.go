package tiered

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/tiercache/tiercache/remote"
)

// An Inspection is what each tier holds for a key.
type Inspection[K comparable, V any] struct {
	Key          K
	Local, Redis Copy[V]
}

// A Copy is what one tier holds for a key.
type Copy[V any] struct {
	Cached   bool // the tier holds something; the other fields are zero if not
	NotFound bool // it holds that there is no such row
	Fresh    bool // a read would be given it without a further check
	Value    V
	Version  uint64        // zero for a value that Redis does not hold
	Age      time.Duration // since the database gave it
	TTL      time.Duration // until it expires
}

// Inspect shows what this node and Redis hold for keys, for dashboards and
// checks. It loads nothing, changes nothing, and counts as no use. If Redis does
// not answer it returns [ErrUnavailable], and the local copies all the same.
func (c *Cache[K, V]) Inspect(ctx context.Context, keys ...K) ([]Inspection[K, V], error) {
	if c.isClosed() {
		return nil, ErrClosed
	}
	if err := cmp.Or(checkBatch(len(keys)), ctx.Err()); err != nil {
		return nil, err
	}
	named, err := c.keysOf(keys)
	if err != nil {
		return nil, err
	}
	found := make([]Inspection[K, V], len(keys))
	queries := make([]remote.Query, len(keys))
	for i, k := range named {
		found[i].Key, queries[i].Key = k.id, k.Key
		found[i].Local, found[i].Redis.Fresh = c.inspectLocal(k)
	}
	if c.store == nil {
		return found, nil
	}
	for i, a := range c.store.Fetch(queries, 0) {
		trusted := found[i].Redis.Fresh
		found[i].Redis.Fresh = false
		if a.Err != nil && err == nil {
			err = fmt.Errorf("%w: %w", ErrUnavailable, a.Err)
		}
		if a.Status != remote.Found {
			continue
		}
		if v, err := c.open(named[i], a.Envelope); err == nil { // damage is a miss
			found[i].Redis = Copy[V]{
				Cached: true, NotFound: v.NotFound, Fresh: trusted, Value: v.Value,
				Version: v.Version, Age: max(v.Life-a.TTL, 0), TTL: a.TTL,
			}
		}
	}
	return found, err
}

// inspectLocal returns the local copy, and whether the node would read Redis for the key.
func (c *Cache[K, V]) inspectLocal(k key[K]) (local Copy[V], trusted bool) {
	c.mu.Lock()
	now, e := c.now(), c.liveLocked(k)
	fresh := e != nil && c.freshLocked(e, now)
	_, trusted = c.vouchLocked(k.Partition, now)
	c.unlock()
	if e == nil || now >= e.expiresAt {
		return local, trusted
	}
	return Copy[V]{
		Cached: true, NotFound: e.notFound, Fresh: fresh, Value: c.cloneOf(e),
		Version: e.version, Age: max(now-e.loadedAt, 0), TTL: e.expiresAt - now,
	}, trusted
}

// Keys lists the keys in this node's local tier, in no order. It counts as no
// use, and the loop may call the cache.
func (c *Cache[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		for e := range c.tier.all() {
			if c.holds(e) && !yield(e.key.id) {
				return
			}
		}
	}
}

// holds reports whether an entry's key is in the local tier, neither void nor expired.
func (c *Cache[K, V]) holds(e *entry[K, V]) bool {
	c.mu.Lock()
	defer c.unlock()
	e = c.liveLocked(e.key)
	return e != nil && c.now() < e.expiresAt
}
