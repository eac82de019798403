package local

import (
	"slices"

	"github.com/tiercache/tiercache/local/internal/entry"
)

// claim is the sole right to write a key. A write that must call the user takes
// one, so that it holds up writers of that key and nobody else.
type claim[K comparable, V any] struct {
	key     K
	cleared bool // a Clear came meanwhile, and counts as later than this write
	evicted bool // so did an eviction, which counts as later if the write is derived

	// loaded is the result of a load that ended meanwhile. A load never waits for
	// a claim, whose holder may be waiting for that load. The holder stores the
	// result as it lets go, unless it has written the key itself.
	loaded *write[K, V]
}

// claimOnLocked returns the claim on key, or nil.
func (s *shard[K, V]) claimOnLocked(key K) *claim[K, V] {
	for _, held := range s.claims {
		if held.key == key {
			return held
		}
	}
	return nil
}

// noteEvictionLocked tells whoever claims e's key that e was evicted.
func (s *shard[K, V]) noteEvictionLocked(e *entry.Entry[K, V]) {
	if len(s.claims) > 0 {
		if held := s.claimOnLocked(e.HeldKey()); held != nil {
			held.evicted = true
		}
	}
}

// awaitReleaseLocked returns at a moment when nobody claims key. It lets go of s's lock meanwhile.
func (c *Cache[K, V]) awaitReleaseLocked(s *shard[K, V], key K) {
	if s.claimOnLocked(key) == nil {
		return
	}
	if c.tracksClaims() {
		c.callbacks.Waiting()
		if c.callbacks.Inside() {
			c.callbacks.Block()
			defer c.callbacks.Unblock()
		}
	}
	for s.claimOnLocked(key) != nil {
		s.released.Wait()
	}
}

// tracksClaims reports whether anything needs to know that a caller holds a claim.
func (c *Cache[K, V]) tracksClaims() bool {
	return c.opts.OnRemoval != nil || c.opts.Load != nil || c.opts.LoadMany != nil
}

// decider prepares a write, given the key's live entry and value or nil and
// zero, and reports whether to apply it.
type decider[K comparable, V any] func(old *entry.Entry[K, V], current V) bool

// claimed claims w's key, applies and settles w if decide says so, and reports whether it did.
func (c *Cache[K, V]) claimed(w *write[K, V], decide decider[K, V]) (apply bool) {
	s, held := c.shard(w.hash), &claim[K, V]{key: w.key}
	// The entry is read as the claim begins, so that whatever overtakes the
	// claim also comes after what its holder has read.
	s.mu.Lock()
	c.awaitReleaseLocked(s, w.key)
	s.claims = append(s.claims, held)
	old := c.find(w.hash, w.key)
	s.mu.Unlock()

	defer func() { // also if decide panics
		if apply {
			c.commit(s, held, w, old)
		} else {
			c.abandon(s, held)
		}
	}()
	current, _, live := c.read(old)
	if !live {
		old = nil
	}
	if !c.tracksClaims() {
		return decide(old, current)
	}
	c.callbacks.Run(func() { apply = decide(old, current) })
	return apply
}

// commit ends a claim with its write. old is the entry that the holder saw, or nil.
func (c *Cache[K, V]) commit(s *shard[K, V], held *claim[K, V], w *write[K, V], old *entry.Entry[K, V]) {
	same := old != nil && w.entry != nil && c.sameObject(old, w.entry)
	s.mu.Lock()
	// Even a write that is overtaken wins over a load, which may have read what BeforeWrite then replaced.
	s.flights.Delete(w.key)
	switch {
	case !held.cleared && (!held.evicted || !w.derived):
		c.applyLocked(s, w)
	case w.entry == nil:
	case held.cleared:
		w.dropped, w.reported = CauseExplicit, same
	default:
		w.dropped, w.reported = CauseSize, same
	}
	s.releaseAndUnlock(held)
	c.settle(w)
}

// abandon ends a claim that wrote nothing.
func (c *Cache[K, V]) abandon(s *shard[K, V], held *claim[K, V]) {
	s.mu.Lock()
	w := held.loaded
	if w != nil {
		c.applyLocked(s, w)
	}
	s.releaseAndUnlock(held)
	if w != nil {
		c.settle(w)
	}
}

func (s *shard[K, V]) releaseAndUnlock(held *claim[K, V]) {
	i := slices.Index(s.claims, held)
	s.claims = slices.Delete(s.claims, i, i+1)
	s.mu.Unlock()
	s.released.Broadcast()
}
