package report

import "sync/atomic"

// Counts holds the counts in tiered.Stats, which documents them.
type Counts struct {
	// SlowLocalHits are the local hits that needed the lock or a version check.
	SlowLocalHits atomic.Uint64
	localHits     atomic.Uint64 // the last result of LocalHits

	RedisHits, Misses, VersionChecks, StaleServed, Fallbacks, FilterDenials                    atomic.Uint64
	Loads, LoadedKeys, LoadErrors, Overloads, Refreshes, FilterBuilds, Audits, AuditMismatches atomic.Uint64
	RedisCalls, RedisErrors, Heartbeats, EpochChanges, DamagedValues, UncacheableValues        atomic.Uint64
	Writes, Deferred, Replayed, Overflows, PublishErrors                                       atomic.Uint64
	Messages, BadMessages, Gaps, Subscriptions, Sweeps, SweepRepairs                           atomic.Uint64
	OffHeapReads, FollowClears                                                                 atomic.Uint64
	LoadTime, PropagationTime                                                                  atomic.Int64
}

// LocalHits returns all local hits, given those on the fast path. That figure
// can fall for a moment while a read is under way, and the result never does.
func (n *Counts) LocalHits(fast uint64) uint64 {
	hits := fast + n.SlowLocalHits.Load()
	for {
		if last := n.localHits.Load(); hits <= last || n.localHits.CompareAndSwap(last, hits) {
			return max(hits, last)
		}
	}
}
