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
type Cache[K Key] interface {
	Get(key K) (string, bool)
	Set(key K, value string)
	Len() int
	CleanUp() // returns when the upkeep has caught up
	Close()
}

// Maker names a cache and makes one with a size and a TTL, where zero means none.
type Maker[K Key] struct {
	Name string
	New  func(size int, ttl time.Duration) (Cache[K], error)
}

// All returns the local cache followed by its peers.
func All[K Key]() []Maker[K] {
	return []Maker[K]{Local[K](false), Otter[K](false), {"theine", newTheine[K]}, {"ristretto", newRistretto[K]}}
}

// Local returns the local cache, with or without its doorkeeper.
func Local[K Key](doorkeeper bool) Maker[K] {
	name := "local"
	if doorkeeper {
		name = "local, doorkeeper"
	}
	return LocalWith(name, local.Options[K, string]{Doorkeeper: doorkeeper})
}

// LocalWith returns the local cache with these options, apart from the size and the TTL.
func LocalWith[K Key](name string, base local.Options[K, string]) Maker[K] {
	return Maker[K]{name, func(size int, ttl time.Duration) (Cache[K], error) {
		opts := base
		opts.MaxEntries, opts.ExpireAfterWrite = size, ttl
		c, err := local.New(opts)
		return localCache[K]{c}, err
	}}
}

// localCache costs the local cache the same extra call as its peers.
type localCache[K Key] struct{ *local.Cache[K, string] }

type otterCache[K Key] struct{ *otter.Cache[K, string] }

// Otter returns otter. With inline set its upkeep runs on the caller's
// goroutine, so that it loses no read record however busy the machine is.
func Otter[K Key](inline bool) Maker[K] {
	return Maker[K]{"otter", func(size int, ttl time.Duration) (Cache[K], error) {
		opts := &otter.Options[K, string]{MaximumSize: size, StatsRecorder: stats.NewCounter()}
		if ttl > 0 {
			opts.ExpiryCalculator = otter.ExpiryWriting[K, string](ttl)
		}
		if inline {
			opts.Executor = func(upkeep func()) { upkeep() }
		}
		c, err := otter.New(opts)
		return otterCache[K]{c}, err
	}}
}

func (c otterCache[K]) Get(key K) (string, bool) { return c.GetIfPresent(key) }
func (c otterCache[K]) Set(key K, value string)  { c.Cache.Set(key, value) }
func (c otterCache[K]) Len() int                 { return c.EstimatedSize() }
func (c otterCache[K]) Close()                   { c.StopAllGoroutines() }

type theineCache[K Key] struct {
	*theine.Cache[K, string]
	ttl time.Duration
}

func newTheine[K Key](size int, ttl time.Duration) (Cache[K], error) {
	c, err := theine.NewBuilder[K, string](int64(size)).Build()
	return &theineCache[K]{c, ttl}, err
}

func (c *theineCache[K]) Set(key K, value string) { c.SetWithTTL(key, value, 1, c.ttl) }
func (c *theineCache[K]) CleanUp()                { c.Wait() }

type ristrettoCache[K Key] struct {
	*ristretto.Cache[K, string]
	ttl time.Duration
}

func newRistretto[K Key](size int, ttl time.Duration) (Cache[K], error) {
	c, err := ristretto.NewCache(&ristretto.Config[K, string]{
		NumCounters: 10 * int64(size), MaxCost: int64(size), BufferItems: 64, Metrics: true, IgnoreInternalCost: true,
	})
	return &ristrettoCache[K]{c, ttl}, err
}

func (c *ristrettoCache[K]) Set(key K, value string) { c.SetWithTTL(key, value, 1, c.ttl) }
func (c *ristrettoCache[K]) Len() int                { return int(c.MaxCost() - c.RemainingCost()) }
func (c *ristrettoCache[K]) CleanUp()                { c.Wait() }
