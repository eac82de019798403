package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

func TestEveryCommandWorksOnEveryKindOfRedis(t *testing.T) {
	t.Parallel()
	strict := testserver.Profile{Strict: true}
	for name, start := range map[string]func(*testing.T) site{
		"single":         func(t *testing.T) site { return onSingle(t) },
		"strict":         func(t *testing.T) site { return onServer(t, strict.Start(t)) },
		"valkey":         func(t *testing.T) site { return onServer(t, testserver.Profile{Valkey: true}.Start(t)) },
		"sentinel":       func(t *testing.T) site { return onSentinel(t, testserver.StartSentinel(t)) },
		"cluster":        func(t *testing.T) site { return onCluster(t, testserver.StartPrimaries(t, 3)) },
		"strict cluster": func(t *testing.T) site { return onCluster(t, strict.StartCluster(t).Servers[:3]) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			useEveryCommand(start(t))
		})
	}
}

func useEveryCommand(s site) {
	assert.Contains(s, s.ok("check"), "PASS")
	assert.Empty(s, s.keys("*"))

	// The count is not the default of any topology, and the nodes have two schemas.
	keys := []string{"a1", "a{2}", "b1", "b2", "c1", "c2", "c3"}
	db, five := newTable(keys...), func(o *nodeOptions) { o.Remote.Partitions = 5 }
	nodes := []cache{s.node("product", db, five), s.node("product", db, five, func(o *nodeOptions) { o.Values.Codec = tiered.Raw[string]() })}
	index := s.node("product.slug", db, five)
	for _, c := range append(nodes, index) {
		warm(s, c, keys...)
	}
	db.set("new", keys...)

	var status admin.Status
	s.eventually("two live nodes", func() bool {
		caches := decode[struct{ Caches []admin.Status }](s, s.ok("status", "-json", "-interval", "10ms")).Caches
		require.Len(s, caches, 2)
		status = caches[0]
		return len(status.Nodes) == 2 && status.Warnings() == nil
	})
	assert.Equal(s, []int{5}, status.Partitions)
	assert.Len(s, status.Schemas, 2)

	watch := s.start("watch", "product")
	s.eventually("the watch to begin", func() bool { return strings.Contains(watch.stdout.String(), "listening") })
	assert.Equal(s, 2, strings.Count(s.ok("get", "product", "a{2}"), ": valid"))

	assert.Equal(s, "product: invalidated 2 keys and 1 tag\n", s.ok("invalidate", "product", "a1", "a{2}", "a1", "-tag", "b"))
	for _, c := range nodes {
		s.requireRow(c, "new", keys[:4]...)
		assert.True(s, s.inRedis(c, "c1"), "a key that was not named")
	}
	assert.Equal(s, "product: cleared\nproduct.slug: cleared\n", s.ok("clear", "product"))
	assert.Equal(s, 2, strings.Count(s.ok("get", "product", "c1"), ": void: "))
	for _, c := range append(nodes, index) {
		s.requireRow(c, "new", keys...)
	}

	s.eventually("the watch to show the writes", func() bool {
		heard := watch.stdout.String()
		return strings.Contains(heard, " delete a1\n") && strings.Contains(heard, " delete a{2}\n") &&
			strings.Contains(heard, " tag b\n") && strings.Contains(heard, " clear\n")
	})
	watch.interrupt()
	_, complaint := s.await(watch, exitOK)
	assert.Empty(s, complaint)

	assert.Contains(s, s.ok("check", "product"), "PASS")
	for _, c := range nodes {
		assert.Zero(s, c.Stats().BadMessages)
	}
	for _, roster := range s.keys("product:*:roster") {
		assert.Len(s, s.client.ZRange(s.Context(), roster, 0, -1).Val(), 2, "the command must not join the roster")
	}
}

func TestAShardThatIsDownLeavesOnlyItsKeysUndone(t *testing.T) {
	t.Parallel()
	s := onCluster(t, testserver.StartPrimaries(t, 3))
	for _, server := range s.primaries {
		server.Do("CONFIG", "SET", "cluster-require-full-coverage", "no")
	}
	keys := strings.Fields("a b c d e f g h i j k l m n o p")
	node := s.node("product", newTable(keys...))
	warm(s, node, keys...)
	s.primaries[2].Do("ACL", "SETUSER", "default", "-zrem")
	report, _ := s.run(exitUnfit, "check")
	assert.Contains(t, report, "refuses ZREM", "each primary is probed")

	var lost []string
	for _, key := range keys {
		if found, _ := s.primaries[0].Do("KEYS", "product:*:version:"+key).StringSlice(); len(found) > 0 {
			lost = append(lost, key)
		}
	}
	require.NotEmpty(t, lost)
	s.primaries[0].Kill() // it has the first partition, where the count is looked for first
	for _, server := range s.primaries[1:] {
		server.Do("CONFIG", "SET", "cluster-node-timeout", 1000)
	}
	for _, server := range s.primaries[1:] {
		s.eventually("the cluster to give up on it", func() bool {
			nodes, _ := server.Do("CLUSTER", "NODES").Text()
			return strings.Contains(nodes, "master,fail ")
		})
		server.Do("CONFIG", "SET", "cluster-node-timeout", 60_000)
	}

	stdout, stderr := s.run(exitError, append([]string{"invalidate", "product", "-json"}, keys...)...)
	result := decode[written](t, stdout)
	assert.False(t, result.Done)
	assert.Equal(t, len(keys)-len(lost), result.Keys)
	assert.Contains(t, stderr, "NOT invalidated ("+strings.Join(lost, ", ")+")")

	stdout, stderr = s.run(exitError, "status", "product", "-interval", "10ms")
	assert.Contains(t, stdout, "product")
	assert.Contains(t, stderr, s.primaries[0].Addr)
}

func TestAPrimaryThatWasReplacedIsNotSearched(t *testing.T) {
	t.Parallel()
	cluster := testserver.StartCluster(t)
	s := onCluster(t, cluster.Servers[:3])
	warm(s, s.node("product", newTable("a")), "a")
	primary, replica := cluster.Shard(2)
	primary.Kill()
	s.eventually("the cluster to name the new primary", func() bool {
		slots, _ := s.primaries[1].Do("CLUSTER", "SLOTS").Slice()
		return replica.Info("role") == "master" && !strings.Contains(fmt.Sprint(slots), strings.Replace(primary.Addr, ":", " ", 1))
	})
	s.url = s.primaries[1].URL() + "?cluster=true"
	assert.Equal(t, "product: cleared\n", s.ok("clear", "product"))
	assert.Contains(t, s.ok("status", "-interval", "10ms"), "product")
}

func TestAWriteToAPrimaryThatMayBeDeposedIsMadeAgainLater(t *testing.T) {
	t.Parallel()
	group := testserver.StartSentinel(t)
	s, replica := onSentinel(t, group), group.Replica()
	node := s.node("product", newTable("a"))
	warm(s, node, "a")
	require.NoError(t, node.Close()) // so that no node hears of the write
	s.eventually("the replica to have the value", func() bool { return len(onServer(t, replica).keys("product:*:value:*")) == 1 })

	// To the old primary, a promotion is only the loss of a replica.
	replica.Do("REPLICAOF", "NO", "ONE")
	s.eventually("the primary to miss its replica", func() bool { return s.primaries[0].Info("connected_slaves") == "0" })
	start := time.Now()
	s.ok("invalidate", "product", "a")
	assert.GreaterOrEqual(t, time.Since(start), 2*time.Second, "the time that a failover is given")
	assert.Equal(t, "3", s.client.Get(t.Context(), "product:{3560}:version:a").Val(), "the seq of the second write")
}
