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
	_        [16]byte                     // rounds up to cache lines
}

func (s *shard[K, V]) init(capacity int) {
	s.table.Init(capacity)
	s.released.L = &s.mu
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
func (s *shard[K, V]) locateID(id, hash uint32) (*entry.Entry[K, V], table.Position) {
	return s.table.FindFunc(hash, func(e *entry.Entry[K, V]) bool { return e.ID() == id })
}

// entries appends the shard's entries to list.
func (s *shard[K, V]) entries(list []*entry.Entry[K, V]) []*entry.Entry[K, V] {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(slices.Grow(list, s.table.Len()), s.table.All)
}

// locate returns key's entry, live or not, or nil.
func (c *Cache[K, V]) locate(s *shard[K, V], hash uint32, key K) (*entry.Entry[K, V], table.Position) {
	if !c.opts.WeakKeys {
		return s.table.Find(hash, key)
	}
	return s.table.FindFunc(hash, func(e *entry.Entry[K, V]) bool {
		held, _, _ := e.Unpack()
		return held == key
	})
}
