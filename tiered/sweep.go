package tiered

import (
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

const (
	// sweepBatch is how many entries a sweep handles under the lock, and asks
	// Redis about, at a time.
	sweepBatch = 256

	// sweepSoon is about how long a sweep waits after a gap. It lets a burst of
	// gaps pass, and spreads out the nodes that saw the same one.
	sweepSoon = 200 * time.Millisecond

	// After a sweep, gaps start no other for this many times its length, and for
	// sweepRest at least, so that broken pub/sub does not mean constant sweeping.
	sweepRestFactor = 10
	sweepRest       = 2 * time.Second
)

// sweeps sweeps at intervals, and soon after a gap or a Clear, until Close.
func (c *Cache[K, V]) sweeps() {
	interval := c.opts.Consistency.SweepInterval
	timer := time.NewTimer(jitter(interval))
	defer timer.Stop()
	var soon <-chan time.Time
	restUntil := versioning.Never
	for {
		periodic := false
		select {
		case <-c.life.Done():
			return
		case <-c.wakeSweep:
			if soon == nil {
				soon = time.After(max(jitter(sweepSoon), restUntil-c.now()))
			}
			continue
		case <-soon:
		case <-timer.C:
			periodic = true
		}

		start := c.now()
		repairs, complete := c.sweep(periodic)
		took := c.now() - start
		c.report.swept(repairs, took)
		soon, restUntil = nil, c.now()+max(sweepRest, sweepRestFactor*took)
		if !complete {
			c.wakeSweep.send()
		}
		if periodic {
			timer.Reset(jitter(interval))
		}
	}
}

// sweep drops what can no longer be served, and checks the versions of the
// entries that no proof covers or, with all set, of every entry. It reports how
// many were outdated, and whether none was left uncovered for want of Redis.
func (c *Cache[K, V]) sweep(all bool) (repairs int, complete bool) {
	complete = true
	batch := make([]*entry[K, V], 0, sweepBatch)
	flush := func() {
		n, ok := c.sweepBatch(batch, all)
		repairs, complete, batch = repairs+n, complete && ok, batch[:0]
	}
	for e := range c.tier.all() {
		if batch = append(batch, e); len(batch) == sweepBatch {
			if flush(); c.isClosed() {
				break
			}
		}
	}
	flush()
	return repairs, complete
}

func (c *Cache[K, V]) sweepBatch(batch []*entry[K, V], all bool) (repairs int, complete bool) {
	complete = true
	var entries []*entry[K, V]
	var queries []remote.Query
	var checkedAt []versioning.Instant

	c.mu.Lock()
	now := c.now()
	for _, e := range batch {
		if c.liveLocked(e.key) != e {
			continue
		}
		if e.version == 0 || now >= e.expiresAt {
			if !c.mayServeAgainLocked(e, now) {
				c.tier.delete(e.key)
			}
			continue
		}
		proof := c.proofLocked(e.key.Partition)
		covered := proof.Covers(e.stamp.Load())
		if at, ok := c.vouchLocked(e.key.Partition, now); !ok {
			complete = complete && covered
		} else if all || !covered {
			entries, queries, checkedAt = append(entries, e), append(queries, e.query()), append(checkedAt, at)
		}
	}
	c.unlock()
	if len(entries) == 0 {
		return 0, complete
	}

	answers := c.store.Fetch(queries, remote.VersionOnly)
	c.mu.Lock()
	defer c.unlock()
	for i, e := range entries {
		if answers[i].Status == remote.Failed {
			complete = false
		} else if c.checkedLocked(e, &answers[i], checkedAt[i]) {
			repairs++
		}
	}
	return repairs, complete
}

// mayServeAgainLocked reports whether an entry that cannot be checked is still of use.
func (c *Cache[K, V]) mayServeAgainLocked(e *entry[K, V], now versioning.Instant) bool {
	return c.freshLocked(e, now) || c.lastResortLocked(e, now)
}
