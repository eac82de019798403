package local

import (
	"slices"
	"sync"

	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/shrink"
	"github.com/tiercache/tiercache/local/internal/table"
)

// shard holds the keys of one range of hashes. Its lock is held only for a few
// steps at a time. A write that must call the user claims its key and lets go
// of the lock, so that it holds up writers of that key and nobody else.
type shard[K comparable, V any] struct {
	table table.Table[K, V] // changed under mu, read without it

	mu       sync.Mutex
	claims   []*claim[K, V]
	flights  shrink.Map[K, *flight[K, V]] // running loads whose result is still wanted
	released sync.Cond                    // a claim has ended
}

// shard returns the shard for hash, and makes it if need be. Readers use [Cache.view].
func (c *Cache[K, V]) shard(hash uint32) *shard[K, V] {
	i := int(hash>>table.TagBits) & (len(c.shards) - 1)
	if s := c.shards[i].Load(); s != nil {
		return s
	}
	return c.makeShard(i)
}

func (c *Cache[K, V]) makeShard(i int) *shard[K, V] {
	s := &shard[K, V]{}
	s.table.View, s.released.L = &c.views[i], &s.mu
	c.shards[i].CompareAndSwap(nil, s)
	return c.shards[i].Load()
}

// usedShards yields the shards that have been made.
func (c *Cache[K, V]) usedShards(yield func(*shard[K, V]) bool) {
	for i := range c.shards {
		if s := c.shards[i].Load(); s != nil && !yield(s) {
			return
		}
	}
}

// reserve makes the tables keep room for Options.InitialCapacity, as far as the bound allows.
func (c *Cache[K, V]) reserve(bound int64) {
	capacity := min(int64(c.opts.initialCapacity()), bound)
	for i := 0; i < len(c.shards) && capacity > 0; i++ {
		s := c.makeShard(i)
		s.mu.Lock()
		s.table.Reserve(int(capacity) / len(c.shards))
		s.mu.Unlock()
	}
}

// wants reports whether f may still store its result.
func (s *shard[K, V]) wants(f *flight[K, V]) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.flights.Get(f.key) == f
}

// loading reports whether a load of key is running, or has yet to be stored.
func (s *shard[K, V]) loading(key K) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := s.claimOnLocked(key)
	return s.flights.Get(key) != nil || held != nil && held.loaded != nil
}

// locateID returns the entry that the policy knows as id, or nil if it has left.
func (c *Cache[K, V]) locateID(id, hash uint32) (*entry.Entry[K, V], table.Position) {
	return c.view(hash).FindFunc(hash, func(e *entry.Entry[K, V]) bool { return e.ID() == id })
}

// entries appends the shard's entries to list.
func (s *shard[K, V]) entries(list []*entry.Entry[K, V]) []*entry.Entry[K, V] {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(slices.Grow(list, s.table.Len()), s.table.All)
}

// locate returns key's entry, live or not, or nil.
func (c *Cache[K, V]) locate(hash uint32, key K) (*entry.Entry[K, V], table.Position) {
	if !c.opts.WeakKeys {
		return c.view(hash).Find(hash, key)
	}
	return c.view(hash).FindFunc(hash, func(e *entry.Entry[K, V]) bool { return e.HeldKey() == key })
}
