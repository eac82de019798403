// Package upkeep is a cache's background work on its contents: the sweep, which
// checks local entries against Redis, the audit, which checks hits against the
// database, and the builds of the Bloom filter.
package upkeep
