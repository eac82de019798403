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
	return Profile{}.StartCluster(tb, flags...)
}

// StartCluster is the package's [StartCluster] for servers of this profile.
func (p Profile) StartCluster(tb testing.TB, flags ...string) *Cluster {
	tb.Helper()
	flags = append([]string{
		"--cluster-node-timeout", "3000",
		"--cluster-require-full-coverage", "no", "--cluster-replica-validity-factor", "0",
		"--cluster-allow-replica-migration", "no", "--repl-ping-replica-period", "1",
	}, flags...)
	c := &Cluster{Servers: p.startMembers(tb, 2*shards, shards, flags), tb: tb}
	for i, replica := range c.Servers[shards:] {
		id := nodeID(c.Servers[i])
		await(tb, "the servers to meet", func() bool {
			return replica.admin.ClusterReplicate(context.Background(), id).Err() == nil
		})
	}
	c.Settle()
	return c
}

// StartPrimaries starts a cluster of n primaries with no replica, and waits until
// each of them knows who has every slot.
func StartPrimaries(tb testing.TB, n int) []*Server {
	tb.Helper()
	servers := Profile{}.startMembers(tb, n, n, nil)
	for _, s := range servers {
		await(tb, "the cluster to form", s.clusterIsUp)
	}
	return servers
}

// startMembers starts n servers of one cluster, and shares the slots among the first few.
func (p Profile) startMembers(tb testing.TB, n, primaries int, flags []string) (servers []*Server) {
	tb.Helper()
	for i := range n {
		s := p.Start(tb, append([]string{"--cluster-enabled", "yes"}, flags...)...)
		s.Do("CLUSTER", "SET-CONFIG-EPOCH", i+1)
		if i < primaries {
			s.Do("CLUSTER", "ADDSLOTSRANGE", i*slots/primaries, (i+1)*slots/primaries-1)
		}
		for _, known := range servers {
			s.Do("CLUSTER", "MEET", host, known.port)
		}
		servers = append(servers, s)
	}
	return servers
}

func (s *Server) clusterIsUp() bool {
	return strings.Contains(s.admin.ClusterInfo(context.Background()).Val(), "cluster_state:ok")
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
				strings.Contains(nodes, "fail") || !s.clusterIsUp()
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
