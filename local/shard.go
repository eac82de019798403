package local

import (
	"slices"
	"sync"

	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/table"
)

// shard holds the keys of one range of hashes. Its lock is held only for a few
// steps at a time. A write that must call the user claims its key and lets go
// of the lock, so that it holds up writers of that key and nobody else.
type shard[K comparable, V any] struct {
	table table.Table[K, V] // changed under mu, read without it

	mu       sync.Mutex
	claims   []*claim[K]
	flights  map[K]*flight[K, V] // running loads whose result is still wanted
	released sync.Cond           // a claim has ended
	_        [24]byte            // rounds up to cache lines
}

// claim is the sole right to write a key.
type claim[K comparable] struct {
	key     K
	cleared bool // a Clear came meanwhile, and counts as later than this write
	evicted bool // so did an eviction, which counts as later if the write is derived
}

func (s *shard[K, V]) init(capacity int) {
	s.table.Init(capacity)
	s.released.L = &s.mu
}

// lockKey takes the lock at a moment when nobody claims key.
func (s *shard[K, V]) lockKey(key K) {
	s.mu.Lock()
	for len(s.claims) > 0 && slices.ContainsFunc(s.claims, func(c *claim[K]) bool { return c.key == key }) {
		s.released.Wait()
	}
}

// claim claims key and returns its entry, live or not, as of that same moment:
// whatever overtakes the claim then also comes after what its holder has read.
func (c *Cache[K, V]) claim(s *shard[K, V], hash uint32, key K) (*claim[K], *entry.Entry[K, V]) {
	held := &claim[K]{key: key}
	s.lockKey(key)
	defer s.mu.Unlock()
	s.claims = append(s.claims, held)
	return held, c.find(hash, key)
}

func (s *shard[K, V]) release(held *claim[K]) {
	s.mu.Lock()
	i := slices.Index(s.claims, held)
	s.claims = slices.Delete(s.claims, i, i+1)
	s.mu.Unlock()
	s.released.Broadcast()
}

// noteEvictionLocked tells whoever claims e's key that e was evicted.
func (s *shard[K, V]) noteEvictionLocked(e *entry.Entry[K, V]) {
	for _, held := range s.claims {
		if key, _, _ := e.Unpack(); held.key == key {
			held.evicted = true
		}
	}
}

// supersedeLocked keeps a running load of key from storing its result, and later callers from joining it.
func (s *shard[K, V]) supersedeLocked(key K) {
	if len(s.flights) > 0 {
		delete(s.flights, key)
	}
}

func (s *shard[K, V]) loading(key K) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.flights[key] != nil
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
