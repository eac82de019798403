// Package tieredtest runs caches in a test, on several nodes, over a Redis in
// memory (miniredis) whose TTLs follow the clock. It needs no server installed,
// and cleans up by itself. It uses sockets, so it cannot run in a synctest bubble.
//
// To test a service that builds its own caches, give its constructor a client of
// a [Redis]. To test one cache from its options, use [New].
package tieredtest
