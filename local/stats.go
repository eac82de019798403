package local

import (
	"sync/atomic"
	"time"
)

// Stats are a cache's counts since New. None of them is sampled.
type Stats struct {
	Hits   uint64 // keys that Get or a GetOrLoad method found cached
	Misses uint64 // keys that they did not

	LoadSuccesses uint64        // calls of Load or LoadMany that answered, if only with ErrNotFound
	LoadFailures  uint64        // calls that failed, panicked or timed out
	LoadTime      time.Duration // spent in both kinds

	Evictions     uint64 // removals with CauseSize or CauseCollected
	Expirations   uint64 // removals with CauseExpired
	RefusedWrites uint64 // errors from BeforeWrite
}

// HitRate returns the share of reads that hit, from 0 to 1, or 0 if there were none.
func (s Stats) HitRate() float64 {
	if s.Hits == 0 {
		return 0
	}
	return float64(s.Hits) / float64(s.Hits+s.Misses)
}

// counters are the statistics other than hits and misses, which the read buffer counts.
type counters struct {
	loadSuccesses, loadFailures atomic.Uint64
	loadTime                    atomic.Int64
	evictions, expirations      atomic.Uint64
	refusedWrites               atomic.Uint64
}

func (c *counters) removed(cause Cause, n uint64) {
	switch cause {
	case CauseSize, CauseCollected:
		c.evictions.Add(n)
	case CauseExpired:
		c.expirations.Add(n)
	}
}

func (c *counters) loaded(took time.Duration, failed bool) {
	c.loadTime.Add(int64(took))
	if failed {
		c.loadFailures.Add(1)
	} else {
		c.loadSuccesses.Add(1)
	}
}

// Stats returns the counts so far.
func (c *Cache[K, V]) Stats() Stats {
	hits, misses := c.reads.Counts()
	return Stats{
		Hits:          hits,
		Misses:        misses,
		LoadSuccesses: c.counters.loadSuccesses.Load(),
		LoadFailures:  c.counters.loadFailures.Load(),
		LoadTime:      time.Duration(c.counters.loadTime.Load()),
		Evictions:     c.counters.evictions.Load(),
		Expirations:   c.counters.expirations.Load(),
		RefusedWrites: c.counters.refusedWrites.Load(),
	}
}
