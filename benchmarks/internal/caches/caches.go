// Package caches puts the local cache and its peers behind one interface, each
// set up as its documentation advises, with statistics on.
package caches

import (
	"time"

	"github.com/Yiling-J/theine-go"
	"github.com/dgraph-io/ristretto/v2"
	"github.com/maypok86/otter/v2"
	"github.com/maypok86/otter/v2/stats"

	"github.com/tiercache/tiercache/local"
)

// Key is a key type that every peer accepts.
type Key interface{ string | int32 }

// Cache is a cache under test.
type Cache[K Key, V any] interface {
	Get(key K) (V, bool)
	Set(key K, value V)
	Len() int
	CleanUp() // returns when the upkeep has caught up
	Close()
}

// Maker names a cache and makes one with a size and a TTL, where zero means none.
type Maker[K Key, V any] struct {
	Name string
	New  func(size int, ttl time.Duration) (Cache[K, V], error)
}

// All returns the local cache followed by its peers.
func All[K Key, V any]() []Maker[K, V] {
	return []Maker[K, V]{Local[K, V](false), Otter[K, V](false), {"theine", newTheine[K, V]}, {"ristretto", newRistretto[K, V]}}
}

// Local returns the local cache, with or without its doorkeeper.
func Local[K Key, V any](doorkeeper bool) Maker[K, V] {
	name := "local"
	if doorkeeper {
		name = "local, doorkeeper"
	}
	return LocalWith(name, local.Options[K, V]{Doorkeeper: doorkeeper})
}

// LocalWith returns the local cache with these options, apart from the size and the TTL.
func LocalWith[K Key, V any](name string, base local.Options[K, V]) Maker[K, V] {
	return Maker[K, V]{name, func(size int, ttl time.Duration) (Cache[K, V], error) {
		opts := base
		opts.MaxEntries, opts.ExpireAfterWrite = size, ttl
		c, err := local.New(opts)
		return localCache[K, V]{c}, err
	}}
}

// localCache costs the local cache the same extra call as its peers.
type localCache[K Key, V any] struct{ *local.Cache[K, V] }

type otterCache[K Key, V any] struct{ *otter.Cache[K, V] }

// Otter returns otter. With inline set its upkeep runs on the caller's
// goroutine, so that it loses no read record however busy the machine is.
func Otter[K Key, V any](inline bool) Maker[K, V] {
	return Maker[K, V]{"otter", func(size int, ttl time.Duration) (Cache[K, V], error) {
		opts := &otter.Options[K, V]{MaximumSize: size, StatsRecorder: stats.NewCounter()}
		if ttl > 0 {
			opts.ExpiryCalculator = otter.ExpiryWriting[K, V](ttl)
		}
		if inline {
			opts.Executor = func(upkeep func()) { upkeep() }
		}
		c, err := otter.New(opts)
		return otterCache[K, V]{c}, err
	}}
}

func (c otterCache[K, V]) Get(key K) (V, bool) { return c.GetIfPresent(key) }
func (c otterCache[K, V]) Set(key K, value V)  { c.Cache.Set(key, value) }
func (c otterCache[K, V]) Len() int            { return c.EstimatedSize() }
func (c otterCache[K, V]) Close()              { c.StopAllGoroutines() }

type theineCache[K Key, V any] struct {
	*theine.Cache[K, V]
	ttl time.Duration
}

func newTheine[K Key, V any](size int, ttl time.Duration) (Cache[K, V], error) {
	c, err := theine.NewBuilder[K, V](int64(size)).Build()
	return &theineCache[K, V]{c, ttl}, err
}

func (c *theineCache[K, V]) Set(key K, value V) { c.SetWithTTL(key, value, 1, c.ttl) }
func (c *theineCache[K, V]) CleanUp()           { c.Wait() }

type ristrettoCache[K Key, V any] struct {
	*ristretto.Cache[K, V]
	ttl time.Duration
}

func newRistretto[K Key, V any](size int, ttl time.Duration) (Cache[K, V], error) {
	c, err := ristretto.NewCache(&ristretto.Config[K, V]{
		NumCounters: 10 * int64(size), MaxCost: int64(size), BufferItems: 64, Metrics: true, IgnoreInternalCost: true,
	})
	return &ristrettoCache[K, V]{c, ttl}, err
}

func (c *ristrettoCache[K, V]) Set(key K, value V) { c.SetWithTTL(key, value, 1, c.ttl) }
func (c *ristrettoCache[K, V]) Len() int           { return int(c.MaxCost() - c.RemainingCost()) }
func (c *ristrettoCache[K, V]) CleanUp()           { c.Wait() }
