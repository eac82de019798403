// Package metric lists what the adapters export, so that Prometheus and
// OpenTelemetry show the same figures under the same names.
package metric

import "github.com/tiercache/tiercache/tiered"

// A Cache is a [tiered.Cache] of any key and value type.
type Cache interface {
	Stats() tiered.Stats
	Health() tiered.Health
}

// A Unit is what a metric measures.
type Unit string

// The units.
const (
	Count   Unit = ""
	Seconds Unit = "seconds"
	Bytes   Unit = "bytes"
)

// An Info describes a metric. Its name has no prefix and no unit.
type Info struct {
	Name string
	Unit Unit
	Help string
}

// A Sample is the value of one series. The samples of one metric differ in Tier.
type Sample struct {
	Info
	Gauge bool // or else a counter
	Tier  string
	Value float64
}

// All returns every series, for their descriptions.
func All() []Sample { return samples(tiered.Stats{}, tiered.Health{Ready: true}) }

// Read returns a cache's series, in the order of [All]. For a closed cache they
// end after "ready", since its other gauges would look like an outage.
func Read(c Cache) []Sample { return samples(c.Stats(), c.Health()) }

func samples(s tiered.Stats, h tiered.Health) []Sample {
	all := append(counters(s), flag("ready", h.Ready, "1 until the cache is closed."))
	if !h.Ready {
		return all
	}
	return append(all,
		flag("degraded", h.Degraded, "1 while the node has a problem."),
		gauge("problems", len(h.Problems), "Problems that the health call lists."),
		gauge("entries", s.Entries, "Entries in the local tier."),
		Sample{Info{"size", Bytes, "What the local tier weighs, if it is bounded by bytes."}, true, "", float64(s.Bytes)},
		gauge("offheap_entries", s.OffHeapEntries, "Entries in the off-heap tier."),
		Sample{Info{"offheap_size", Bytes, "What the off-heap tier's entries count against its budget."}, true, "", float64(s.OffHeapBytes)},
		gauge("pending_writes", s.DeferredNow, "Writes that wait for Redis."),
		Sample{Info{"proof_age", Seconds, "Time since the node last proved that it had heard every write."}, true, "", s.ProofAge.Seconds()},
		gauge("partitions", s.Partitions, "Partitions in Redis; 0 for a cache without Redis."),
		gauge("partitions_down", s.PartitionsDown, "Partitions that the node has stopped reading after failures."),
		flag("subscribed", s.Subscribed, "1 while the node listens for writes."),
		flag("breaker_open", s.BreakerOpen, "1 while the loader's circuit breaker refuses loads."),
		flag("followed", s.Followed, "1 if the cache is to be invalidated from the database's log."),
		Sample{Info{"follow_lag", Seconds, "Every commit older than this is known to have been invalidated."}, true, "", s.FollowLag.Seconds()},
	)
}

func counters(s tiered.Stats) []Sample {
	hits := Info{"hits", Count, "Keys answered by a tier."}
	return []Sample{
		{Info: hits, Tier: "local", Value: float64(s.LocalHits)},
		{Info: hits, Tier: "redis", Value: float64(s.RedisHits)},
		counter("misses", s.Misses, "Keys answered by neither tier."),
		counter("version_checks", s.VersionChecks, "Local entries checked against Redis for a read."),
		counter("stale_served", s.StaleServed, "Misses answered with the last value because the load failed."),
		counter("fallbacks", s.Fallbacks, "Misses answered by the fallback function."),
		counter("filter_denials", s.FilterDenials, "Keys that the Bloom filter ruled out."),

		counter("loads", s.Loads, "Calls of the loader."),
		counter("loaded_keys", s.LoadedKeys, "Keys in calls of the loader."),
		counter("load_errors", s.LoadErrors, "Loads that failed, timed out or panicked."),
		{Info: Info{"load_time", Seconds, "Time spent in the loader."}, Value: s.LoadTime.Seconds()},
		counter("overloads", s.Overloads, "Loads that a limit refused."),
		counter("refreshes", s.Refreshes, "Keys whose refresh ahead was begun."),
		counter("filter_builds", s.FilterBuilds, "Bloom filters that this node built."),
		counter("audits", s.Audits, "Hits compared with the database."),
		counter("audit_mismatches", s.AuditMismatches, "Lasting differences from the database."),

		counter("redis_calls", s.RedisCalls, "Round trips to Redis, heartbeats included."),
		counter("redis_errors", s.RedisErrors, "Round trips that failed or ran out of budget."),
		counter("heartbeats", s.Heartbeats, "Heartbeats, counted for each partition."),
		counter("epoch_changes", s.EpochChanges, "Times that a partition was found to have lost history."),
		counter("damaged_values", s.DamagedValues, "Unreadable values in Redis, treated as misses."),
		counter("uncacheable_values", s.Uncacheable, "Values that were too large or could not be encoded."),

		counter("writes", s.Writes, "Writes made by this node."),
		counter("deferred_writes", s.Deferred, "Writes that Redis could not be told of at once."),
		counter("replayed_writes", s.Replayed, "Deferred writes that reached Redis."),
		counter("overflows", s.Overflows, "Times that a queue of deferred writes became a Clear."),
		counter("publish_errors", s.PublishErrors, "Writes that Redis refused to publish."),
		counter("follow_clears", s.FollowClears, "Clears for changes in the database's log that could not be turned into keys."),

		counter("messages", s.Messages, "Writes heard, the node's own too."),
		{Info: Info{"propagation_time", Seconds, "The delays of the writes heard, added up."}, Value: s.PropagationTime.Seconds()},
		counter("bad_messages", s.BadMessages, "Unreadable messages on the cache's channels."),
		counter("gaps", s.Gaps, "Times that messages were found missing."),
		counter("subscriptions", s.Subscriptions, "Times that the subscription was made."),
		counter("sweeps", s.Sweeps, "Sweeps finished."),
		counter("sweep_repairs", s.SweepRepairs, "Outdated entries that sweeps dropped."),
		counter("evictions", s.Evictions, "Entries that the size bound pushed out."),
		counter("offheap_reads", s.OffHeapReads, "Values decoded from the off-heap tier."),
		counter("offheap_evictions", s.OffHeapEvictions, "Entries that the off-heap tier's budget pushed out."),
	}
}

func counter(name string, n uint64, help string) Sample {
	return Sample{Info: Info{name, Count, help}, Value: float64(n)}
}

func gauge(name string, n int, help string) Sample {
	return Sample{Info: Info{name, Count, help}, Gauge: true, Value: float64(n)}
}

func flag(name string, on bool, help string) Sample {
	if on {
		return gauge(name, 1, help)
	}
	return gauge(name, 0, help)
}
