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

// Keys lists the keys in this node's local tier, in no order, without those that
// are only off the heap. It counts as no use, and the loop may call the cache.
func (c *Cache[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		c.state.EachKey(func(k *state.Key) bool { return yield(c.keys.decode(k)) })
	}
}

// HotKeys is [Cache.HotKeyRates] without the rates.
func (c *Cache[K, V]) HotKeys(n int) []K {
	var keys []K
	for _, hot := range c.state.HotKeys(n) {
		keys = append(keys, c.keys.decode(hot.Key))
	}
	return keys
}

// A KeyRate is a key and how often this node reads it.
type KeyRate[K comparable] struct {
	Key       K
	PerSecond float64 // hits and misses, estimated from a sample
}

// HotKeyRates lists up to n keys in the local tier that this node has read often
// of late, the most read first. A read counts half after 10 seconds, and under
// heavy traffic sooner. The call takes time in proportion to the size of the tier.
func (c *Cache[K, V]) HotKeyRates(n int) []KeyRate[K] {
	var rates []KeyRate[K]
	for _, hot := range c.state.HotKeys(n) {
		rates = append(rates, KeyRate[K]{c.keys.decode(hot.Key), hot.PerSecond})
	}
	return rates
}
