package tiered

import (
	"cmp"
	"context"
	"iter"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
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
	if c.engine.Closed() {
		return nil, ErrClosed
	}
	if err := cmp.Or(errs.CheckBatch(len(keys)), ctx.Err()); err != nil {
		return nil, err
	}
	named, places, refused := c.keysOf(keys)
	local, inRedis, err := c.engine.Reader.Inspect(named)
	found := make([]Inspection[K, V], len(keys))
	for i, key := range keys {
		found[i].Key = key
	}
	for n, i := range places {
		c.describe(&found[i].Local, &local[n])
		c.describe(&found[i].Redis, &inRedis[n])
	}
	return found, errs.Both(err, refused)
}

func (c *Cache[K, V]) describe(to *Copy[V], held *read.Copy) {
	*to = Copy[V]{
		Cached: held.Cached, NotFound: held.Cached && held.Value == nil, Fresh: held.Fresh,
		Value: c.valueOf(held.Value), Version: held.Version, Age: held.Age, TTL: held.TTL,
	}
}

// Keys lists the keys in this node's local tier, in no order. It counts as no
// use, and the loop may call the cache.
func (c *Cache[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		c.state.EachKey(func(k *state.Key) bool { return yield(c.keys.decode(k)) })
	}
}

// HotKeys lists up to n keys that this node has read often of late, the hottest
// first. The count behind it stops at 15, so the very hottest keys tie. It takes
// time in proportion to the size of the local tier.
func (c *Cache[K, V]) HotKeys(n int) []K {
	var hot []K
	for _, k := range c.state.HotKeys(n) {
		hot = append(hot, c.keys.decode(k))
	}
	return hot
}
