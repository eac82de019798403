// Package remote is the Redis tier: the key layout, the stored form of values,
// the Lua scripts, and the time budgets that hold whatever a client is set to.
//
// It is a part of package tiered, which is what programs import. The keys and
// formats are described in docs/protocol.md.
//
// A [Link] carries the calls of every cache on one client, and merges
// concurrent calls into shared commands and pipelines. A [Store] is one cache's keys. Its methods
// take batches, make one round trip to each server, and take no context: they
// return within their budget, and a write must not be given up because its
// caller has.
package remote
