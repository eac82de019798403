// Package tieredtest runs several nodes of a cache in one test, over a Redis in
// memory (miniredis) whose TTLs follow the clock. It needs no server installed,
// and cleans up by itself. It uses sockets, so it cannot run in a synctest bubble.
package tieredtest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tiercache/tiercache/tiered"
)

const (
	// defaultStaleness outlasts the stalls of a busy machine, which would
	// otherwise look like an outage and send reads to the loader.
	defaultStaleness = 10 * time.Second

	patience = time.Minute
)

// TB is the part of [testing.TB] that a cluster uses.
type TB interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

// A Cluster is the nodes of one cache and their Redis. Its methods are for the
// test's own goroutine, and fail the test if they cannot do their job.
type Cluster[K comparable, V any] struct {
	// Nodes are the caches, each with its own local tier and Redis client.
	// One may be closed, to play a node that has left.
	Nodes []*tiered.Cache[K, V]

	tb      TB
	redis   *server
	bound   time.Duration
	stopped bool
}

// New starts a number of nodes with the same options, and returns once all use
// Redis. It replaces opts.Redis.
//
// So that a slow machine does not change what a test sees, a zero MaxStaleness
// means 10 seconds here, and zero time limits in Remote mean a minute.
func New[K comparable, V any](tb TB, nodes int, opts tiered.Options[K, V]) *Cluster[K, V] {
	tb.Helper()
	if nodes < 1 {
		tb.Fatalf("tieredtest: a cluster needs at least 1 node, not %d", nodes)
	}
	redis, err := startServer()
	if err != nil {
		tb.Fatalf("tieredtest: %v", err)
	}
	tb.Cleanup(redis.close)

	opts.MaxStaleness = cmp.Or(opts.MaxStaleness, defaultStaleness)
	for _, limit := range []*time.Duration{&opts.Remote.ReadBudget, &opts.Remote.WriteBudget, &opts.Remote.LeaseWait} {
		*limit = cmp.Or(*limit, patience)
	}
	c := &Cluster[K, V]{tb: tb, redis: redis, bound: opts.MaxStaleness}
	for range nodes {
		client := redis.client()
		tb.Cleanup(func() { _ = client.Close() })
		opts.Redis = client
		node, err := tiered.New(opts)
		if err != nil {
			tb.Fatalf("tieredtest: %v", err)
		}
		tb.Cleanup(func() { _ = node.Close() }) // a test may end with writes deferred
		c.Nodes = append(c.Nodes, node)
	}
	c.await(usesRedis)
	return c
}

// Settle returns once every node sees every write that has returned. That is a
// matter of milliseconds, but takes MaxStaleness while Redis is stopped.
func (c *Cluster[K, V]) Settle() {
	c.tb.Helper()
	if c.stopped {
		time.Sleep(c.bound)
		return
	}
	c.await(func(node state) string {
		return problemIf(node.DeferredNow > 0, "has deferred writes")
	})
	c.awaitMessages()
}

// StopRedis cuts every node off from Redis. Reads go on from the loader, and
// writes are deferred.
func (c *Cluster[K, V]) StopRedis() {
	c.tb.Helper()
	if c.stopped {
		return
	}
	// Writes stop before the subscriptions and resume after them, so no
	// message is lost and Settle can go by counting.
	c.stopped = true
	c.redis.refuseScripts()
	c.awaitMessages()
	c.redis.refuseConnections()
	c.await(func(node state) string { return problemIf(node.Subscribed, "is still subscribed") })
}

// StartRedis brings Redis back with the data that it had. It returns once the
// deferred writes have reached every node and all use Redis again. Nodes are
// wary after an outage, so this takes up to MaxStaleness or 3 seconds, whichever
// is longer.
func (c *Cluster[K, V]) StartRedis() {
	c.tb.Helper()
	if !c.stopped {
		return
	}
	c.redis.acceptConnections()
	c.await(func(node state) string { return problemIf(!node.Subscribed, "is not subscribed") })
	c.redis.acceptScripts()
	c.stopped = false

	// A failed heartbeat may not have been counted yet, so wait for a later one.
	back := time.Now()
	c.await(func(node state) string {
		return problemIf(node.ProofAge >= node.readFrom.Sub(back), "has had no heartbeat")
	})
	c.await(usesRedis)
	c.Settle()
}

// awaitMessages waits until every node has applied all that was published. If
// one has missed a message after all, the staleness bound ends the wait.
func (c *Cluster[K, V]) awaitMessages() {
	c.tb.Helper()
	published, start := c.redis.published(), time.Now()
	c.await(func(node state) string {
		return problemIf(node.Messages < published && time.Since(start) < c.bound, "has not heard every write")
	})
}

type state struct {
	readFrom time.Time
	tiered.Stats
	tiered.Health
}

// usesRedis passes over the problems that come from the test's own functions.
func usesRedis(node state) string {
	return strings.Join(slices.DeleteFunc(node.Problems, func(problem string) bool {
		return strings.HasPrefix(problem, "breaker:") || strings.HasPrefix(problem, "filter:")
	}), "; ")
}

func problemIf(bad bool, problem string) string {
	if bad {
		return problem
	}
	return ""
}

// await waits until no open node has a problem.
func (c *Cluster[K, V]) await(problemOf func(state) string) {
	c.tb.Helper()
	first := func() string {
		for i, node := range c.Nodes {
			if s := (state{time.Now(), node.Stats(), node.Health()}); s.Ready {
				if problem := problemOf(s); problem != "" {
					return fmt.Sprintf("node %d: %s", i, problem)
				}
			}
		}
		return ""
	}
	start := time.Now()
	for problem := first(); problem != ""; problem = first() {
		if waited := time.Since(start); waited-patience > c.bound {
			c.tb.Fatalf("tieredtest: after %v, %s", waited.Round(time.Second), problem)
		}
		time.Sleep(time.Millisecond)
	}
}
