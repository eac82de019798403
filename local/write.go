package local

import (
	"fmt"
	"hash/maphash"
	"time"

	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/journal"
)

// Set stores value for key. The next read on any goroutine sees it. If
// Options.BeforeWrite refuses, nothing changes: use [Cache.TrySet] to learn why.
func (c *Cache[K, V]) Set(key K, value V) { _ = c.set(key, value, 0) }

// TrySet is Set, and returns the error with which Options.BeforeWrite refused.
func (c *Cache[K, V]) TrySet(key K, value V) error { return c.set(key, value, 0) }

// SetWithTTL is TrySet with a lifetime for this value, in place of the one from
// ExpireAfterWrite or Expiry. It works on any cache. ttl must be positive, and
// may be [Forever].
func (c *Cache[K, V]) SetWithTTL(key K, value V, ttl time.Duration) error {
	if ttl <= 0 {
		return fmt.Errorf("local: the TTL must be positive, not %v", ttl)
	}
	return c.set(key, value, ttl)
}

func (c *Cache[K, V]) set(key K, value V, ttl time.Duration) error {
	if c.busyWrites {
		_, _, err := c.compute(key, ttl, false, func(V, bool) (V, Action) { return value, Store })
		return err
	}
	hash := uint32(maphash.Comparable(c.seed, key))
	if c.quietUpdates && ttl == 0 && c.update(hash, key, value) {
		return nil
	}
	w := write[K, V]{key: key, hash: hash}
	t, now := c.times(key, value, ttl, nil)
	w.now = now
	c.prepareAt(&w, value, t)
	c.apply(&w)
	return nil
}

// Delete removes key. If Options.BeforeWrite refuses, nothing changes: use
// [Cache.TryDelete] to learn why.
func (c *Cache[K, V]) Delete(key K) { _ = c.TryDelete(key) }

// TryDelete is Delete, and returns the error with which Options.BeforeWrite refused.
func (c *Cache[K, V]) TryDelete(key K) error {
	if c.opts.BeforeWrite != nil {
		_, _, err := c.compute(key, 0, false, func(old V, _ bool) (V, Action) { return old, Remove })
		return err
	}
	w := write[K, V]{key: key, hash: c.hash(key), now: unread}
	c.apply(&w)
	return nil
}

// Clear removes every entry, and keeps running loads from storing their
// results. A write made during the call may stay or go.
func (c *Cache[K, V]) Clear() {
	var cleared []*entry.Entry[K, V]
	for s := range c.usedShards {
		cleared = c.clearShard(s, cleared[:0])
		now := c.now()
		var removed []removal[K, V]
		for _, e := range cleared {
			removed = c.displaced(removed, e, CauseExplicit, now)
		}
		c.report(removed)
	}
}

// clearShard empties s and appends its entries to cleared. It tells the policy
// itself, since a shard can hold more than the journal should.
func (c *Cache[K, V]) clearShard(s *shard[K, V], cleared []*entry.Entry[K, V]) []*entry.Entry[K, V] {
	c.upkeep.mu.Lock()
	defer c.unlockUpkeep()
	s.mu.Lock()
	for e := range s.table.All {
		cleared = append(cleared, e)
	}
	s.table.Clear()
	s.flights.Clear()
	for _, held := range s.claims {
		held.cleared, held.loaded = true, nil
	}
	s.mu.Unlock()

	// The journal may still hold the Add of a cleared entry, which must come first.
	c.applyJournalLocked()
	for _, e := range cleared {
		c.forgetLocked(e.ID())
		c.upkeep.evicted = append(c.upkeep.evicted, e.ID())
	}
	return cleared
}

// write is one change to one key. It is prepared with no lock held, applied
// under the shard's lock, and settled after that is released.
type write[K comparable, V any] struct {
	key     K
	hash    uint32
	entry   *entry.Entry[K, V] // nil for a removal
	weight  int64
	now     int64
	derived bool // the value was computed from the key's last

	old       *entry.Entry[K, V]
	reported  bool  // entry holds the same object as one that has already left
	dropped   Cause // why entry was not stored after all, or zero
	journaled bool
	backlog   journal.Backlog
}

// prepare makes w store value. For ttl and old see [Cache.times].
func (c *Cache[K, V]) prepare(w *write[K, V], value V, ttl time.Duration, old *entry.Entry[K, V]) {
	var t entry.Times
	if w.derived && c.keepsDeadline(old) {
		t, w.now = c.timesAfter(old)
	} else {
		t, w.now = c.times(w.key, value, ttl, old)
	}
	c.prepareAt(w, value, t)
}

func (c *Cache[K, V]) prepareAt(w *write[K, V], value V, t entry.Times) {
	if w.weight = c.weigh(w.key, value); w.weight > c.bound.Load() {
		w.dropped = CauseSize
	}
	if c.weak {
		w.entry = entry.NewWeak(w.hash, w.key, value, t, c.opts.WeakKeys, c.opts.WeakValues)
	} else {
		w.entry = entry.New(w.hash, w.key, value, t, c.opts.Expiry.Read != nil)
	}
}

func (c *Cache[K, V]) weigh(key K, value V) int64 {
	if c.opts.Weigher == nil {
		return 1
	}
	return max(c.opts.Weigher(key, value), 1)
}

// apply applies and settles a write that does not depend on the key's value.
func (c *Cache[K, V]) apply(w *write[K, V]) {
	s := c.shard(w.hash)
	if s.mu.Lock(); len(s.claims) > 0 {
		c.awaitReleaseLocked(s, w.key)
	}
	s.flights.Delete(w.key)
	c.applyLocked(s, w)
	s.mu.Unlock()
	c.settle(w)
}

func (c *Cache[K, V]) applyLocked(s *shard[K, V], w *write[K, V]) {
	old, at := c.locate(w.hash, w.key)
	w.old = old
	switch e := w.entry; {
	case e == nil || w.dropped != 0:
		if old != nil {
			s.table.Remove(at)
			c.record(w, journal.Event{Kind: journal.Remove, ID: old.ID()})
		}
	case old == nil:
		e.SetID(c.record(w, journal.Event{Kind: journal.Add, Hash: w.hash, Weight: w.weight, Deadline: e.Deadline()}))
		s.table.Insert(e)
	default:
		e.SetID(old.ID())
		s.table.Replace(at, e)
		// With the same weight and no earlier deadline, an update is only a use.
		if c.journalsUpdates || e.Deadline() < old.Deadline() {
			c.record(w, journal.Event{Kind: journal.Update, ID: e.ID(), Weight: w.weight, Deadline: e.Deadline()})
		}
	}
}

func (c *Cache[K, V]) record(w *write[K, V], event journal.Event) (id uint32) {
	w.journaled = true
	id, w.backlog = c.journal.Append(event)
	return id
}

// settle does w's share of the upkeep, and reports what that and w removed.
func (c *Cache[K, V]) settle(w *write[K, V]) {
	var room [2]removal[K, V]
	if removed := c.account(w, room[:0]); len(removed) > 0 {
		c.report(removed)
	}
}

// account is settle without the report: it appends the removals to removed.
func (c *Cache[K, V]) account(w *write[K, V], removed []removal[K, V]) []removal[K, V] {
	switch {
	case w.old == nil:
	case w.entry == nil:
		removed = c.displaced(removed, w.old, CauseExplicit, w.now)
	default:
		if !w.journaled && c.reads.Update(w.old.ID()) {
			c.drainReads()
		}
		if all := c.displaced(removed, w.old, CauseReplaced, w.now); !c.sameObject(w.old, w.entry) {
			removed = all
		}
	}
	if w.dropped != 0 {
		if all := c.displaced(removed, w.entry, w.dropped, w.now); !w.reported {
			removed = all
		}
	}
	if w.journaled {
		c.alarm.soon()
		if w.backlog != journal.Short {
			removed = c.help(w.backlog, removed)
		}
	}
	return removed
}
