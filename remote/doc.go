// Package remote is the Redis tier: the key layout, the stored form of values, the
// Lua scripts, and time budgets that hold however the client is configured.
//
// It is a part of package tiered, which is what programs import. The keys and
// formats are described in docs/protocol.md.
//
// A [Link] carries the calls of every cache on one client, and merges concurrent
// calls into shared commands and pipelines. A [Store] is one cache's keys. Its
// methods take batches, make one round trip to each server, and take no context:
// they return within their budget, and a write must not be given up because its
// caller has.
package remote

// On its way to Redis, work is grouped four times:
//
//   - A batch is the items that a Store method was given (batch.go).
//   - A request is those of its items that lie in one partition (round.go).
//   - A call is its requests for one server. Calls wait in a queue for a sender,
//     which sends all that it finds in one pipeline (queue.go, send.go). The
//     caller waits for it within a budget (exchange.go, wait.go).
//   - A command is one script or MGET in that pipeline. It serves the requests
//     of any callers that have the same spec and partition (command.go).
