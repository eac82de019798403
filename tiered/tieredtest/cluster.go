package tieredtest

import (
	"cmp"
	"time"

	"github.com/tiercache/tiercache/tiered"
)

// defaultStaleness keeps what is cached only briefly, such as a value that is
// loaded in an outage, from expiring in the middle of a test.
const defaultStaleness = 10 * time.Second

// A Cluster is the nodes of one cache and their [Redis]. Its methods are for the
// test's own goroutine, and fail the test if they cannot do their job.
type Cluster[K comparable, V any] struct {
	// Nodes are the caches, each with its own local tier and Redis client.
	// One may be closed, to play a node that has left.
	Nodes []*tiered.Cache[K, V]

	redis *Redis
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
	opts.MaxStaleness = cmp.Or(opts.MaxStaleness, defaultStaleness)
	for _, limit := range []*time.Duration{&opts.Remote.ReadBudget, &opts.Remote.WriteBudget, &opts.Remote.LeaseWait} {
		*limit = cmp.Or(*limit, patience)
	}
	c := &Cluster[K, V]{redis: newRedis(tb, new(supervisor))}
	for range nodes {
		opts.Redis = c.redis.Client()
		node, err := tiered.New(opts)
		if err != nil {
			tb.Fatalf("tieredtest: %v", err)
		}
		c.Nodes = append(c.Nodes, node)
	}
	c.redis.Settle()
	return c
}

// Settle returns once every node sees every write that has returned. See [Redis.Settle].
func (c *Cluster[K, V]) Settle() {
	c.redis.tb.Helper()
	c.redis.Settle()
}

// StopRedis cuts every node off from Redis. Reads go on from the loader, and
// writes are deferred. See [Redis.Stop].
func (c *Cluster[K, V]) StopRedis() {
	c.redis.tb.Helper()
	c.redis.Stop()
}

// StartRedis brings Redis back with the data that it had. It returns once the
// deferred writes have reached every node and all use Redis again.
func (c *Cluster[K, V]) StartRedis() {
	c.redis.tb.Helper()
	c.redis.Start()
}
