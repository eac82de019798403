package integration

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func TestClusterTakesEveryOperationAndSpreadsKeysEvenly(t *testing.T) {
	t.Parallel()
	s := onFullCluster(t)
	db, nodes := s.start(2, unhurried, tagged)
	require.Equal(t, 64, nodes[0].Stats().Partitions)
	ids := upTo(1500)
	rows, err := nodes[0].GetMany(t.Context(), ids)
	require.NoError(t, err)
	require.Len(t, rows, len(ids))
	for i := range 3 {
		primary, _ := s.shard(i)
		values, _ := primary.Do("KEYS", "*:value:*").StringSlice()
		assert.InEpsilon(t, len(ids)/3, len(values), 0.1, "values on shard %d", i)
	}
	require.NoError(t, nodes[1].Warm(t.Context(), ids))
	require.Zero(t, nodes[1].Stats().Loads)

	require.NoError(t, nodes[0].Invalidate(t.Context(), ids...))
	useEveryFeature(t, s, db, nodes)
}

const filteredName = "filtered"

// useEveryFeature runs each script, and requires that Redis refused none.
func useEveryFeature(t *testing.T, s *site, db *database, nodes []*node) {
	id := 0
	for name, write := range everyWrite {
		id++
		cacheOn(nodes, id)
		want := write(nodes[0], id)
		version, _ := nodes[1].lookup(id, tiered.Checked)
		require.Equal(t, want, version, name)
		eventually(t, "a message", func() bool { return nodes[1].Stats().Messages >= nodes[0].Stats().Writes })
	}
	filtered := newNode(t, s.host(0), db, unhurried, func(o *options) {
		o.Name, o.Filter, o.Consistency.ReplicaLag = filteredName, filterOf(db, itself), time.Millisecond
		o.Filter.TTL = time.Hour
	})
	awaitHealth(filtered)
	require.NoError(t, filtered.RebuildFilter(t.Context()))
	for id := 5000; filtered.Stats().FilterDenials == 0; id++ {
		require.Less(t, id, 5100, "the filter denies nothing")
		filtered.version(id)
	}
	filtered.update(1)
	require.NoError(t, tiered.Transact(t.Context(), func(ctx context.Context) error {
		return errors.Join(filtered.Invalidate(ctx, 1), filtered.InvalidateTags(ctx, tagOf(2)), filtered.Clear(ctx))
	}))
	for _, n := range append(nodes, filtered) {
		assert.Nil(t, n.lastFailure.Load())
		assert.Zero(t, n.Stats().PublishErrors)
	}
}

func TestReshardingKeepsTheCache(t *testing.T) {
	t.Parallel()
	s := onCluster(t)
	_, nodes := s.start(2)
	nodes[0].update(1)
	requireKept(t, s, nodes, func() { s.moveSlot(s.key("*:version:1")) })
}

func TestOneShardDownLeavesTheOthersTheirLocalHits(t *testing.T) {
	t.Parallel()
	s := onCluster(t)
	_, nodes := s.start(2)
	ids := upTo(30)
	cacheOn(nodes, ids...)
	byShard := map[int]int{}
	for _, id := range ids {
		byShard[s.shardOfRow(strconv.Itoa(id))] = id
	}
	require.Len(t, byShard, 3)

	primary, replica := s.shard(0)
	replica.Kill()
	primary.Kill()
	for _, id := range byShard {
		want := nodes[0].updateOrDefer(id)
		if id != byShard[0] {
			eventually(t, "the write to reach its shard", func() bool { return nodes[1].version(id) == want })
		}
		requireWithinBound(nodes, id, want)
	}
	for _, n := range nodes {
		eventually(t, "a third of the partitions down", func() bool { return n.Stats().PartitionsDown == s.partitions/3 })
		eventually(t, "local hits on the other shards for longer than the bound", func() bool {
			before := n.Stats()
			throughout(5*bound/4, func() {
				n.version(byShard[1])
				n.version(byShard[2])
			})
			after := n.Stats()
			return after.VersionChecks+after.RedisHits+after.Misses == before.VersionChecks+before.RedisHits+before.Misses
		})
	}

	primary.Restart()
	replica.Restart()
	requireRecovery(byShard[0], nodes...)
	requireVersion(nodes, byShard[0], 2, 0)
}

func TestNodesThatStartWhileAShardIsDownHearTheOthers(t *testing.T) {
	t.Parallel()
	s := onCluster(t)
	db, first := s.start(1)
	cacheOn(first, upTo(30)...)
	id := 1
	for s.shardOfRow(strconv.Itoa(id)) == 0 {
		id++
	}
	require.NoError(t, first[0].Close())
	primary, replica := s.shard(0)
	survivor, _ := s.shard(1)
	replica.Kill()
	primary.Kill()
	eventually(t, "the cluster to mark the shard as failed", func() bool {
		return strings.Contains(fmt.Sprint(survivor.Do("CLUSTER", "NODES").Val()), "master,fail ")
	})

	writer, reader := newNode(t, s.newHost(), db), newNode(t, s.newHost(), db)
	eventually(t, "a write to be heard by message", func() bool {
		writer.updateOrDefer(id)
		return reader.Stats().Messages > 0
	})
	requireWithinBound([]*node{writer, reader}, id, writer.updateOrDefer(id))
	eventually(t, "Health to name the cause", func() bool {
		return strings.Contains(strings.Join(reader.Health().Problems, "\n"), "a shard of the cluster is down")
	})
	assert.Equal(t, s.partitions/3, reader.Stats().PartitionsDown)
	assert.False(t, reader.Stats().Subscribed, "it lacks one shard's messages")

	primary.Restart()
	replica.Restart()
	requireRecovery(id, writer, reader)
}

func TestClientThatReadsFromReplicasNeverSeesTheirOldData(t *testing.T) {
	onReplicated(t, func(t *testing.T, s *site) {
		db, nodes := s.start(1)
		nodes = append(nodes, newNode(t, s.newHost(s.readFromReplicas), db))
		cacheOn(nodes, 1)
		s.settle()
		detach(s.shard(s.shardOfRow("1")))

		want := nodes[0].update(1)
		nodes = append(nodes, newNode(t, s.newHost(s.readFromReplicas), db))
		requireWithinBound(nodes, 1, want)
		requireWithinBound(nodes, 1, nodes[1].update(1))
		requireRecovery(1, nodes...)
	})
}
