package testserver

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

const (
	shards = 3
	slots  = 16384
)

// Cluster is three primaries with one replica each. A shard that is down does
// not stop the others, and a replica takes over after three seconds of silence.
type Cluster struct {
	// Servers holds the first three primaries, then their replicas in the same order.
	Servers []*Server

	tb testing.TB
}

// StartCluster starts a cluster and waits until every server knows all of it.
// The flags go to every server.
func StartCluster(tb testing.TB, flags ...string) *Cluster {
	tb.Helper()
	flags = append([]string{
		"--cluster-enabled", "yes", "--cluster-node-timeout", "3000",
		"--cluster-require-full-coverage", "no", "--cluster-replica-validity-factor", "0",
		"--cluster-allow-replica-migration", "no", "--repl-ping-replica-period", "1",
	}, flags...)
	c := &Cluster{tb: tb}
	for i := range 2 * shards {
		s := Start(tb, flags...)
		s.Do("CLUSTER", "SET-CONFIG-EPOCH", i+1)
		if i < shards {
			s.Do("CLUSTER", "ADDSLOTSRANGE", i*slots/shards, (i+1)*slots/shards-1)
		}
		for _, known := range c.Servers {
			s.Do("CLUSTER", "MEET", host, known.port)
		}
		c.Servers = append(c.Servers, s)
	}
	for i, replica := range c.Servers[shards:] {
		id := nodeID(c.Servers[i])
		await(tb, "the servers to meet", func() bool {
			return replica.admin.ClusterReplicate(context.Background(), id).Err() == nil
		})
	}
	c.Settle()
	return c
}

func nodeID(s *Server) string {
	s.tb.Helper()
	id, _ := s.Do("CLUSTER", "MYID").Text()
	return id
}

// Addrs returns the addresses of all servers.
func (c *Cluster) Addrs() []string { return addrs(c.Servers) }

// Client returns a new client with default options, closed when the test ends.
func (c *Cluster) Client() *redis.ClusterClient {
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: c.Addrs()})
	c.tb.Cleanup(func() { _ = client.Close() })
	return client
}

// Shard returns the present primary and replica of shard 0, 1 or 2. Both must be running.
func (c *Cluster) Shard(i int) (primary, replica *Server) {
	primary, replica = c.Servers[i], c.Servers[i+shards]
	if primary.Info("role") != "master" {
		return replica, primary
	}
	return primary, replica
}

// Settle waits until all servers agree that each shard has a primary and a
// replica that follows it. All must be running.
func (c *Cluster) Settle() {
	c.tb.Helper()
	ctx := context.Background()
	await(c.tb, "the cluster to settle", func() bool {
		for i := range shards {
			primary, replica := c.Shard(i)
			if replica.Info("master_link_status") != "up" || replica.Info("master_port") != strconv.Itoa(primary.port) {
				return false
			}
		}
		return !slices.ContainsFunc(c.Servers, func(s *Server) bool {
			nodes := s.admin.ClusterNodes(ctx).Val()
			return strings.Count(nodes, "slave") != shards || strings.Count(nodes, "master") != shards ||
				strings.Contains(nodes, "fail") ||
				!strings.Contains(s.admin.ClusterInfo(ctx).Val(), "cluster_state:ok")
		})
	})
}

// Slot returns the hash slot of a key.
func (c *Cluster) Slot(key string) int {
	c.tb.Helper()
	slot, _ := c.Servers[0].Do("CLUSTER", "KEYSLOT", key).Int()
	return slot
}

// MoveSlot moves a slot's keys from one primary to another, a few at a time,
// as resharding does.
func (c *Cluster) MoveSlot(slot int, from, to *Server) {
	c.tb.Helper()
	fromID, toID := nodeID(from), nodeID(to)
	to.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", fromID)
	from.Do("CLUSTER", "SETSLOT", slot, "MIGRATING", toID)
	for {
		keys, _ := from.Do("CLUSTER", "GETKEYSINSLOT", slot, 4).Slice()
		if len(keys) == 0 {
			break
		}
		from.Do(append([]any{"MIGRATE", host, to.port, "", 0, patience.Milliseconds(), "REPLACE", "KEYS"}, keys...)...)
	}
	to.Do("CLUSTER", "SETSLOT", slot, "NODE", toID)
	from.Do("CLUSTER", "SETSLOT", slot, "NODE", toID)
}
