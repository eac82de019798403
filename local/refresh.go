package local

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/local/internal/entry"
)

const (
	// maxRefreshes bounds the refreshes running at once. An entry that finds no
	// place keeps its value, and is refreshed by a later read.
	maxRefreshes = 256

	// maxRepeats is how many of those may be of keys that have another running,
	// which a write has overtaken. One slow key can so take no more than these.
	maxRepeats = maxRefreshes / 4

	// refreshRetry is the longest that an entry waits between tries.
	refreshRetry = time.Second

	// refreshLogEvery is the least time between two logged failures.
	refreshLogEvery = time.Minute
)

// refreshSlots counts the running refreshes. One ends at LoadTimeout, even if its loader does not.
type refreshSlots struct {
	running atomic.Int32

	mu       sync.Mutex
	byHash   map[uint32]int
	repeats  int
	loggedAt time.Time
}

// enter reports whether a refresh of the key with this hash may start. If so, call leave at its end.
func (r *refreshSlots) enter(hash uint32) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byHash[hash] > 0 {
		if r.repeats == maxRepeats {
			return false
		}
		r.repeats++
	} else if r.byHash == nil {
		r.byHash = map[uint32]int{}
	}
	r.byHash[hash]++
	return true
}

func (r *refreshSlots) leave(hash uint32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byHash[hash]--; r.byHash[hash] > 0 {
		r.repeats--
	} else {
		delete(r.byHash, hash)
	}
}

// mayLog reports whether it is time to log another failure.
func (r *refreshSlots) mayLog() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	due := time.Since(r.loggedAt) >= refreshLogEvery
	if due {
		r.loggedAt = time.Now()
	}
	return due
}

// refreshAfterRead starts a refresh of e if it is old enough at now. It takes no lock.
func (c *Cache[K, V]) refreshAfterRead(ctx context.Context, e *entry.Entry[K, V], key K, now int64) {
	due := e.RefreshAt()
	if now < due || c.life.Err() != nil {
		return
	}
	// Moving the time elects one reader, and spaces out the tries if they fail.
	if c.refreshes.running.Add(1) > maxRefreshes || !e.MoveRefresh(due, c.nextRefreshTry(now)) {
		c.refreshes.running.Add(-1)
		return
	}
	go func() {
		loads.GrowStack()
		c.report(c.refresh(ctx, e, key))
	}()
}

func (c *Cache[K, V]) nextRefreshTry(now int64) int64 {
	return after(now, min(c.opts.RefreshAfterWrite, refreshRetry))
}

// refresh reloads e and gives up its slot. It returns the removals to report,
// so that a slow listener holds no slot.
func (c *Cache[K, V]) refresh(ctx context.Context, e *entry.Entry[K, V], key K) []removal[K, V] {
	defer c.refreshes.running.Add(-1)
	if !c.refreshes.enter(e.Hash) {
		return nil
	}
	defer c.refreshes.leave(e.Hash)

	var f *flight[K, V]
	s := c.shard(e.Hash)
	s.mu.Lock()
	if s.flights.Get(key) == nil && c.find(e.Hash, key) == e {
		f = newFlight[K, V](e.Hash, key, c.newBatch())
		s.flights.Put(key, f)
	}
	s.mu.Unlock()
	if f == nil {
		return nil
	}
	// No call waits for a refresh, not even one whose read started it.
	removed := c.run(ctx, nil, []*flight[K, V]{f}, c.opts.Load == nil)

	a, _ := f.result()
	if errors.Is(a.err, errLoadTimeout) {
		// Keys that hang would otherwise take back their slots the moment they lose them.
		e.MoveRefresh(e.RefreshAt(), c.nextRefreshTry(c.now()))
	}
	if isFailure(a.err) && c.life.Err() == nil && c.refreshes.mayLog() {
		c.logger().Warn("local: a refresh failed", "error", a.err)
	}
	return removed
}
