package local

import (
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/journal"
	"github.com/tiercache/tiercache/local/internal/policy"
	"github.com/tiercache/tiercache/local/internal/shrink"
	"github.com/tiercache/tiercache/local/internal/wheel"
)

// upkeep is the state that one goroutine at a time brings up to date with the
// table: a writer that finds a batch waiting, or else the alarm's.
type upkeep[K comparable, V any] struct {
	mu      sync.Mutex
	policy  *policy.Policy
	wheel   wheel.Wheel
	heap    heapWatch
	spare   []journal.Event
	deleted []uint32        // IDs to release at unlock, of entries that writers removed
	evicted []uint32        // and of those removed under this lock
	removed []removal[K, V] // to report after unlock
	counts  [CauseCollected + 1]uint64

	rankings atomic.Int32 // lists of IDs that are being gone through, which compaction must wait for
}

// timersPerPass bounds the timers looked at while the lock is held, so that
// many entries expiring together hold up no writer for long.
const timersPerPass = 1024

// maxCount keeps IDs within what an entry can hold, with room for a backlog.
const maxCount = entry.MaxID - 1<<24

// CleanUp does all pending upkeep now. When it returns, and unless other
// goroutines have written meanwhile, the cache is within its bound and holds no
// expired or collected entry. The cache does this by itself soon after a
// write; call it where a test or a measurement needs the result at once.
func (c *Cache[K, V]) CleanUp() {
	c.sweepCollected()
	for more := c.pass(true); more; {
		more = c.pass(false)
	}
}

// pass is one part of CleanUp, and reports whether another is needed.
func (c *Cache[K, V]) pass(first bool) (more bool) {
	c.upkeep.mu.Lock()
	defer c.unlockUpkeep()
	// Expired entries go first, so that no live one is evicted to make room.
	c.expireLocked(first)
	c.applyJournalLocked()
	return c.expireLocked(first)
}

// SetMax changes the bound: MaxWeight if the cache has a Weigher, and otherwise
// MaxEntries. n must be positive. What no longer fits is evicted before it returns.
func (c *Cache[K, V]) SetMax(n int64) error {
	if n <= 0 {
		return fmt.Errorf("local: the bound must be positive, not %d", n)
	}
	c.catchUp(func() {
		c.bound.Store(n)
		c.journal.SetBound(n)
		c.upkeep.policy.SetMax(n)
		c.evictLocked()
		c.reserve(n)
	})
	return nil
}

// Weight returns the sum of the entries' weights, each 1 without a Weigher. It
// first evicts what is over the bound, so it may call Options.OnRemoval.
func (c *Cache[K, V]) Weight() (weight int64) {
	c.catchUp(func() { weight = int64(min(c.upkeep.policy.Weight(), math.MaxInt64)) })
	return weight
}

// catchUp applies the recorded reads and writes, then calls fn under the upkeep's lock.
func (c *Cache[K, V]) catchUp(fn func()) {
	c.upkeep.mu.Lock()
	defer c.unlockUpkeep()
	c.applyJournalLocked()
	fn()
}

// help is the share of the upkeep of a writer that found a backlog. It appends what it removes to removed.
func (c *Cache[K, V]) help(backlog journal.Backlog, removed []removal[K, V]) (all []removal[K, V]) {
	if backlog == journal.Full {
		c.upkeep.mu.Lock()
	} else if !c.upkeep.mu.TryLock() {
		return removed
	}
	defer func() { all = append(removed, c.endPass()...) }()
	c.expireLocked(false)
	c.applyJournalLocked()
	return nil
}

// drainReads applies full read buffers, unless the upkeep is running. It never waits.
func (c *Cache[K, V]) drainReads() {
	if c.upkeep.mu.TryLock() {
		c.reads.DrainFull(c.upkeep.policy.Touch)
		c.upkeep.mu.Unlock()
	}
}

// unlockUpkeep ends a pass and reports what it removed.
func (c *Cache[K, V]) unlockUpkeep() { c.report(c.endPass()) }

// endPass releases the upkeep's lock, and returns the removals to report.
func (c *Cache[K, V]) endPass() []removal[K, V] {
	u := &c.upkeep
	c.journal.Release(u.deleted, u.evicted)
	u.deleted, u.evicted = u.deleted[:0], shrink.Slice(u.evicted[:0])
	if u.policy.Sparse() {
		c.compactLocked()
	}
	for cause, n := range u.counts {
		if n > 0 {
			c.counters.removed(Cause(cause), n)
			u.counts[cause] = 0
		}
	}
	removed := u.removed
	u.removed = nil
	u.mu.Unlock()
	return removed
}

func (c *Cache[K, V]) applyJournalLocked() {
	u := &c.upkeep
	c.reads.Drain(u.policy.Touch)
	u.spare = c.journal.Take(u.spare)
	inserts := 0
	for _, event := range u.spare {
		switch id := event.ID; {
		case event.Kind == journal.Add:
			inserts++
			u.policy.Add(id, event.Hash, event.Weight)
			c.scheduleLocked(id, event.Deadline)
			c.evictLocked()
		case event.Kind == journal.Remove:
			c.forgetLocked(id)
			u.deleted = append(u.deleted, id)
		case !u.policy.Has(id): // evicted since the event
		case event.Kind == journal.Update:
			u.policy.Reweigh(id, event.Weight)
			u.policy.Touch(id)
			c.scheduleLocked(id, event.Deadline)
			c.evictLocked()
		default:
			c.scheduleLocked(id, event.Deadline)
		}
	}
	c.reads.Earn(inserts)
	if c.opts.Soft {
		c.shedLocked(u.heap.excess())
	}
}

func (c *Cache[K, V]) scheduleLocked(id uint32, deadline int64) {
	if deadline == entry.Never {
		c.upkeep.wheel.Cancel(id)
	} else {
		c.upkeep.wheel.Schedule(id, deadline)
	}
}

func (c *Cache[K, V]) forgetLocked(id uint32) {
	c.upkeep.policy.Remove(id)
	c.upkeep.wheel.Cancel(id)
}

func (c *Cache[K, V]) evictLocked() {
	p := c.upkeep.policy
	for {
		id, ok := p.Evict()
		if !ok && p.Len() > maxCount {
			id, ok = p.Shed()
		}
		if !ok {
			return
		}
		c.removeLocked(id, CauseSize, 0)
	}
}

// expireLocked looks at timers that are due, and reports whether more may be.
// Without exact it leaves those of the last millisecond for later.
func (c *Cache[K, V]) expireLocked(exact bool) (more bool) {
	if c.upkeep.wheel.Len() == 0 {
		return false
	}
	// The clock is read under the lock, so that no pass works from an older time than the one before.
	now := c.now()
	c.upkeep.wheel.Advance(now, exact)
	for range timersPerPass {
		id, ok := c.upkeep.wheel.Pop()
		if !ok {
			return false
		}
		c.removeLocked(id, CauseExpired, now)
	}
	return true
}

// removeLocked takes id's entry out of the cache. For CauseExpired, an entry
// that has time left at now gets a new timer instead.
func (c *Cache[K, V]) removeLocked(id uint32, cause Cause, now int64) {
	u := &c.upkeep
	hash := u.policy.Hash(id)
	s := c.shard(hash)
	s.mu.Lock()
	e, at := c.locateID(id, hash)
	if e != nil && cause == CauseExpired {
		if deadline := e.Deadline(); now < deadline {
			s.mu.Unlock()
			c.scheduleLocked(id, deadline)
			return
		}
	}
	if e != nil {
		s.table.Remove(at)
		if cause == CauseSize {
			s.noteEvictionLocked(e)
		}
	}
	s.mu.Unlock()

	c.forgetLocked(id)
	if e == nil {
		return // a writer removed it first, and its event will free the ID
	}
	u.evicted = append(u.evicted, id)
	u.counts[cause]++
	if c.opts.OnRemoval != nil {
		u.removed = append(u.removed, removal[K, V]{e, cause})
	}
}
