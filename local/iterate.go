package local

import (
	"iter"
	"slices"

	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/policy"
)

// All yields the entries in no set order, without counting as a use of them.
// The loop's body may call the cache. An entry that is there throughout is
// yielded exactly once, with its value at that moment; one added or removed
// meanwhile may be left out.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		var entries []*entry.Entry[K, V]
		for s := range c.usedShards {
			entries = s.entries(entries[:0])
			for _, e := range entries {
				key := e.HeldKey()
				if value, _, ok := c.read(c.find(e.Hash, key)); ok && !yield(key, value) {
					return
				}
			}
		}
	}
}

// Hottest is All from the most frequently used entry to the least. Entries of
// equal [Cache.Frequency] come in the order in which the policy would keep
// them. The order is fixed when the loop starts, in time linear in the size of
// the cache, during which inserts may have to wait.
func (c *Cache[K, V]) Hottest() iter.Seq2[K, V] { return c.ranked(slices.All) }

// Coldest is Hottest in reverse.
func (c *Cache[K, V]) Coldest() iter.Seq2[K, V] { return c.ranked(slices.Backward) }

func (c *Cache[K, V]) ranked(order func([]policy.Ranked) iter.Seq2[int, policy.Ranked]) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		ranked := c.rank((*policy.Policy).Rank)
		defer c.endRanking()
		for _, r := range order(ranked) {
			if e, key, value := c.resolve(r); e != nil && !yield(key, value) {
				return
			}
		}
	}
}

// rank lists the entries by their IDs, which stay theirs until endRanking.
func (c *Cache[K, V]) rank(list func(*policy.Policy) []policy.Ranked) (ranked []policy.Ranked) {
	c.catchUp(func() {
		ranked = list(c.upkeep.policy)
		c.upkeep.rankings.Add(1)
	})
	return ranked
}

func (c *Cache[K, V]) endRanking() { c.upkeep.rankings.Add(-1) }

// resolve returns r's entry as it is now, or nil if it is no longer live.
func (c *Cache[K, V]) resolve(r policy.Ranked) (e *entry.Entry[K, V], key K, value V) {
	e, _ = c.locateID(r.ID, r.Hash)
	if e == nil {
		return nil, key, value
	}
	key = e.HeldKey() // first, so that a weak one cannot be collected after the read
	value, _, live := c.read(e)
	if !live {
		return nil, key, value
	}
	return e, key, value
}

// Frequency estimates how often key was written or hit lately, from 0 to 15,
// whether or not it is still cached. Misses do not count, and estimates halve
// as the cache is used. It waits for a running upkeep, but evicts nothing.
func (c *Cache[K, V]) Frequency(key K) int {
	hash := c.hash(key)
	var id uint32
	if e := c.find(hash, key); e != nil {
		id = e.ID()
	}
	u := &c.upkeep
	u.mu.Lock()
	defer u.mu.Unlock()
	c.reads.Drain(u.policy.Touch)
	return u.policy.Frequency(id, hash)
}
