package local

import (
	"context"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/local/internal/entry"
)

const (
	// maxRefreshes bounds the refreshes running at once. An entry that finds no
	// place keeps its value, and is refreshed by a later read.
	maxRefreshes = 256

	// refreshRetry is the longest that an entry waits between tries.
	refreshRetry = time.Second
)

// refreshAfterRead starts a refresh of e if it is old enough at now. It takes no lock.
func (c *Cache[K, V]) refreshAfterRead(ctx context.Context, e *entry.Entry[K, V], key K, now int64) {
	due := e.Times().RefreshAt
	if now < due || c.life.Err() != nil {
		return
	}
	// Moving the time elects one reader, and spaces out the tries if they fail.
	if c.refreshes.Add(1) > maxRefreshes || !e.MoveRefresh(due, after(now, min(c.opts.RefreshAfterWrite, refreshRetry))) {
		c.refreshes.Add(-1)
		return
	}
	go c.refresh(ctx, e, key)
}

func (c *Cache[K, V]) refresh(ctx context.Context, e *entry.Entry[K, V], key K) {
	defer c.refreshes.Add(-1)
	var f *flight[K, V]
	s := c.shard(e.Hash)
	s.mu.Lock()
	if s.flights[key] == nil && c.find(e.Hash, key) == e {
		f = newFlight[K, V](e.Hash, key, new(loads.Group))
		s.registerLocked(f)
	}
	s.mu.Unlock()
	if f != nil {
		c.run(ctx, nil, []*flight[K, V]{f}, c.opts.Load == nil)
	}
}
