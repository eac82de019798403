package tiered

import (
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine"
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
	OffHeapReads  uint64 // values decoded from the off-heap tier, for Warm too; one that answers is a local hit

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
	Heartbeats    uint64 // heartbeats, counted for each partition
	EpochChanges  uint64 // times that a partition was found to have lost history
	DamagedValues uint64 // unreadable values, treated as misses
	Uncacheable   uint64 // values too large, or that the codec fails on or would change

	// Writes. A tag or a Clear is one write in each partition.
	Writes        uint64 // made by this node
	Deferred      uint64 // those that Redis could not be told of at once
	Replayed      uint64 // queued writes that reached Redis
	Overflows     uint64 // times that a partition's queue became a Clear
	PublishErrors uint64 // writes that Redis refused to publish
	FollowClears  uint64 // Clears by this node's follower, for changes that it could not turn into keys

	// Messages and sweeps.
	Messages         uint64        // writes heard, this node's own too
	PropagationTime  time.Duration // their delays, added up
	BadMessages      uint64        // garbage on the channels
	Gaps             uint64        // times that messages were found missing
	Subscriptions    uint64        // times that the subscription was made
	Sweeps           uint64        // sweeps finished
	SweepRepairs     uint64        // outdated entries that they dropped
	Evictions        uint64        // entries that the size bound pushed out
	OffHeapEvictions uint64        // the same, for the off-heap tier

	// Now.
	Entries        int           // in the local tier, expired ones too until the next sweep
	Bytes          int64         // what they weigh, if MaxBytes is set
	OffHeapEntries int           // in the off-heap tier, expired and void ones too until they are swept
	OffHeapBytes   int64         // what they count against Options.OffHeapBytes
	DeferredNow    int           // writes that wait for Redis
	ProofAge       time.Duration // of the oldest partition's proof; past MaxStaleness, hits need checks
	Partitions     int           // zero without Redis
	PartitionsDown int           // those to which the Redis breaker has stopped reads
	Subscribed     bool          // the node is listening for writes
	BreakerOpen    bool          // the loader's circuit breaker is refusing loads
	Followed       bool          // a follower of the database's log has a rule for the cache, or FromCommit needs one
	FollowLag      time.Duration // every commit older than this is known to have been invalidated
}

// Stats returns the node's counts and gauges. It also works after Close.
func (c *Cache[K, V]) Stats() Stats { return statsOf(c.engine) }

func statsOf(e *engine.Engine) Stats {
	n, now := &e.Report.Counts, e.State.Status()
	lag, followed := e.Watch.FollowLag()
	return Stats{
		Followed: followed, FollowLag: lag, FollowClears: n.FollowClears.Load(),

		LocalHits: n.LocalHits(now.Hits), RedisHits: n.RedisHits.Load(), Misses: n.Misses.Load(),
		VersionChecks: n.VersionChecks.Load(), StaleServed: n.StaleServed.Load(),
		Fallbacks: n.Fallbacks.Load(), FilterDenials: n.FilterDenials.Load(),

		Loads: n.Loads.Load(), LoadedKeys: n.LoadedKeys.Load(), LoadErrors: n.LoadErrors.Load(),
		LoadTime: time.Duration(n.LoadTime.Load()), Overloads: n.Overloads.Load(), Refreshes: n.Refreshes.Load(),
		FilterBuilds: n.FilterBuilds.Load(), Audits: n.Audits.Load(), AuditMismatches: n.AuditMismatches.Load(),

		RedisCalls: n.RedisCalls.Load(), RedisErrors: n.RedisErrors.Load(), Heartbeats: n.Heartbeats.Load(),
		EpochChanges: n.EpochChanges.Load(), DamagedValues: n.DamagedValues.Load(), Uncacheable: n.UncacheableValues.Load(),

		Writes: n.Writes.Load(), Deferred: n.Deferred.Load(), Replayed: n.Replayed.Load(),
		Overflows: n.Overflows.Load(), PublishErrors: n.PublishErrors.Load(),

		Messages: n.Messages.Load(), PropagationTime: time.Duration(n.PropagationTime.Load()),
		BadMessages: n.BadMessages.Load(), Gaps: n.Gaps.Load(), Subscriptions: n.Subscriptions.Load(),
		Sweeps: n.Sweeps.Load(), SweepRepairs: n.SweepRepairs.Load(), Evictions: now.Evictions,

		OffHeapReads: n.OffHeapReads.Load(), OffHeapEvictions: now.OffHeap.Evictions,
		OffHeapEntries: now.OffHeap.Entries, OffHeapBytes: now.OffHeap.Bytes,

		Entries: now.Entries, Bytes: now.Bytes, DeferredNow: now.Deferred, ProofAge: now.ProofAge,
		Partitions: now.Partitions, PartitionsDown: now.Down,
		Subscribed: e.Report.Subscribed.Load() && !e.Closed(), BreakerOpen: e.BreakerOpen(),
	}
}
