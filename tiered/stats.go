package tiered

import (
	"sync/atomic"
	"time"
)

// Stats describes one node. Counts only grow; the fields under "Now" are gauges.
type Stats struct {
	// Reads, by key. A cached "not found" is a hit. Warm is not counted.
	LocalHits     uint64 // answered by the local tier, perhaps after a version check
	RedisHits     uint64 // answered by Redis
	Misses        uint64 // answered by neither; many may share one load
	VersionChecks uint64 // local entries checked for a read
	StaleServed   uint64 // misses answered under Loader.StaleOnError
	Fallbacks     uint64 // misses answered by Loader.Fallback
	FilterDenials uint64 // keys that the Bloom filter ruled out

	// The database.
	Loads           uint64        // calls of Load and LoadMany, audits included
	LoadedKeys      uint64        // keys in those calls
	LoadErrors      uint64        // calls that failed, timed out or panicked
	LoadTime        time.Duration // spent in those calls
	Overloads       uint64        // loads that a limit refused
	Refreshes       uint64        // keys whose refresh ahead was begun
	FilterBuilds    uint64        // Bloom filters that this node built
	Audits          uint64        // hits compared with the database
	AuditMismatches uint64        // lasting differences found

	// Redis.
	RedisCalls    uint64 // round trips, heartbeats included
	RedisErrors   uint64 // those that failed or ran out of budget
	Heartbeats    uint64 // heartbeat scripts, one for each partition
	EpochChanges  uint64 // times that a partition was found to have lost history
	DamagedValues uint64 // unreadable values, treated as misses
	Uncacheable   uint64 // values too large, or that could not be encoded

	// Writes. A tag or a Clear is one write in each partition.
	Writes        uint64 // made by this node
	Deferred      uint64 // those that Redis could not be told of at once
	Replayed      uint64 // queued writes that reached Redis
	Overflows     uint64 // times that a partition's queue became a Clear
	PublishErrors uint64 // writes that Redis refused to publish

	// Messages and sweeps.
	Messages        uint64        // writes heard, this node's own too
	PropagationTime time.Duration // their delays, added up
	BadMessages     uint64        // garbage on the channels
	Gaps            uint64        // times that messages were found missing
	Subscriptions   uint64        // times that the subscription was made
	Sweeps          uint64        // sweeps finished
	SweepRepairs    uint64        // outdated entries that they dropped
	Evictions       uint64        // entries that the size bound pushed out

	// Now.
	Entries        int           // in the local tier, expired ones too until the next sweep
	Bytes          int64         // what they weigh, if MaxBytes is set
	DeferredNow    int           // writes that wait for Redis
	ProofAge       time.Duration // of the oldest partition's proof; past MaxStaleness, hits need checks
	Partitions     int           // zero without Redis
	PartitionsDown int           // those to which the Redis breaker has stopped reads
	Subscribed     bool          // the node is listening for writes
	BreakerOpen    bool          // the loader's circuit breaker is refusing loads
}

// counters holds the counts in Stats, under the same names.
type counters struct {
	// Hits are counted by the local tier, which does it without contention. So
	// that this holds, passedOver counts what it found but hit could not use.
	passedOver, checkedHits, localHits atomic.Uint64

	redisHits, misses, versionChecks, staleServed, fallbacks, filterDenials                    atomic.Uint64
	loads, loadedKeys, loadErrors, overloads, refreshes, filterBuilds, audits, auditMismatches atomic.Uint64
	redisCalls, redisErrors, heartbeats, epochChanges, damagedValues, uncacheableValues        atomic.Uint64
	writes, deferred, replayed, overflows, publishErrors                                       atomic.Uint64
	messages, badMessages, gaps, subscriptions, sweeps, sweepRepairs                           atomic.Uint64
	loadTime, propagationTime                                                                  atomic.Int64
	subscribed                                                                                 atomic.Bool
}

// countRead counts a read that hit did not answer.
func (n *counters) countRead(source Source) {
	switch source {
	case SourceLocal:
		n.checkedHits.Add(1)
	case SourceRedis:
		n.redisHits.Add(1)
	default:
		n.misses.Add(1)
	}
}

// countLocalHits returns LocalHits. A read under way may be counted and then
// passed over, so the last result is kept to make sure that it never falls.
func (n *counters) countLocalHits(found uint64) uint64 {
	hits := found + n.checkedHits.Load()
	hits -= min(hits, n.passedOver.Load())
	for {
		if last := n.localHits.Load(); hits <= last || n.localHits.CompareAndSwap(last, hits) {
			return max(hits, last)
		}
	}
}

// Stats returns the node's counts and gauges. It also works after Close.
func (c *Cache[K, V]) Stats() Stats {
	n, tier := &c.report.counters, c.tier.Stats()
	s := Stats{
		LocalHits: n.countLocalHits(tier.Hits), RedisHits: n.redisHits.Load(), Misses: n.misses.Load(),
		VersionChecks: n.versionChecks.Load(), StaleServed: n.staleServed.Load(),
		Fallbacks: n.fallbacks.Load(), FilterDenials: n.filterDenials.Load(),

		Loads: n.loads.Load(), LoadedKeys: n.loadedKeys.Load(), LoadErrors: n.loadErrors.Load(),
		LoadTime: time.Duration(n.loadTime.Load()), Overloads: n.overloads.Load(), Refreshes: n.refreshes.Load(),
		FilterBuilds: n.filterBuilds.Load(), Audits: n.audits.Load(), AuditMismatches: n.auditMismatches.Load(),

		RedisCalls: n.redisCalls.Load(), RedisErrors: n.redisErrors.Load(), Heartbeats: n.heartbeats.Load(),
		EpochChanges: n.epochChanges.Load(), DamagedValues: n.damagedValues.Load(), Uncacheable: n.uncacheableValues.Load(),

		Writes: n.writes.Load(), Deferred: n.deferred.Load(), Replayed: n.replayed.Load(),
		Overflows: n.overflows.Load(), PublishErrors: n.publishErrors.Load(),

		Messages: n.messages.Load(), PropagationTime: time.Duration(n.propagationTime.Load()),
		BadMessages: n.badMessages.Load(), Gaps: n.gaps.Load(), Subscriptions: n.subscriptions.Load(),
		Sweeps: n.sweeps.Load(), SweepRepairs: n.sweepRepairs.Load(), Evictions: tier.Evictions,

		Entries: c.tier.Len(), Subscribed: n.subscribed.Load() && !c.isClosed(), BreakerOpen: c.limits.refusing(),
	}
	if c.opts.MaxBytes > 0 {
		s.Bytes = c.tier.Weight()
	}
	if c.store == nil {
		return s
	}
	s.Partitions, s.PartitionsDown = len(c.parts), c.partitionsDown()
	c.mu.Lock()
	defer c.unlock()
	s.DeferredNow = c.queue.Len()
	now := c.now()
	for i := range c.parts {
		s.ProofAge = max(s.ProofAge, now-max(c.proofLocked(i).ProvenAt, 0))
	}
	return s
}
