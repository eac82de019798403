package tiered

import (
	"time"

	"github.com/tiercache/tiercache/versioning"
)

const (
	// maxRefreshes bounds the refresh jobs that run at once.
	maxRefreshes = 64

	// minRefreshRetry keeps a refresh that fails from being tried on every read.
	minRefreshRetry = 10 * time.Millisecond
)

// refreshLocked renews, in the background, the entries that a read found near
// their end. Each comes due again halfway there, in case this attempt fails or
// finds another node loading.
func (c *Cache[K, V]) refreshLocked(read *job[K, V], due []*entry[K, V]) {
	if len(due) == 0 || c.closed {
		return
	}
	now := read.began
	j := &job[K, V]{ctx: read.ctx, batch: read.batch, refresh: true, began: now}
	for _, e := range due {
		e.refreshAt = min(now+max((e.expiresAt-now)/2, minRefreshRetry), e.expiresAt)
		c.schedule(e, now)
		if c.refreshes == maxRefreshes || len(c.flights[e.key.Name]) > 0 {
			continue
		}
		f := c.takeOffLocked(j, e.key)
		if e.reload {
			f.notBefore = midway(e.loadedAt, now) // only a value that another node has just refreshed will do
		}
	}
	if len(j.flights) > 0 {
		c.report.refreshes.Add(uint64(len(j.flights)))
		c.refreshes++
		c.work.Add(1)
		go c.run(j, false)
	}
}

func midway(from, to versioning.Instant) versioning.Instant { return from + (to-from)/2 }
