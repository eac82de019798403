package integration

import (
	"testing"
)

func onReplicated(t *testing.T, test func(*testing.T, *site)) {
	t.Parallel()
	for _, where := range sites[1:] {
		t.Run(where.name, func(t *testing.T) {
			t.Parallel()
			test(t, where.start(t))
		})
	}
}

// shardOfRow returns the shard that holds a cached row.
func (s *site) shardOfRow(id string) int {
	if s.cluster == nil {
		return 0
	}
	return s.shardOf(s.key("*:version:" + id))
}

func TestPlannedFailoverKeepsTheCache(t *testing.T) {
	onReplicated(t, func(t *testing.T, s *site) {
		_, nodes := s.start(2)
		nodes[0].update(1)
		requireKept(t, s, nodes, func() {
			s.settle()
			s.failOver(s.shardOfRow("1"))
			s.settle()
		})
	})
}

// The promoted replica still has the old row, with a version key that matches it.
func TestFailoverToALaggingReplicaRevivesNothing(t *testing.T) {
	onReplicated(t, func(t *testing.T, s *site) {
		db, nodes := s.start(2)
		cacheOn(nodes, 1)
		primary, replica := s.shard(s.shardOfRow("1"))
		eventually(t, "the replica to have the row", func() bool {
			return len(replica.Client().Keys(t.Context(), "*:value:*").Val()) > 0
		})
		detach(primary, replica)
		want := nodes[0].update(1)
		requireWithinBound(nodes, 1, want)

		primary.Kill()
		eventually(t, "a new epoch on the new primary", func() bool {
			requireVersion(nodes, 1, want, 0)
			return nodes[0].Stats().EpochChanges > 0 && !nodes[0].Health().Degraded && !nodes[1].Health().Degraded
		})
		requireVersion(append(nodes, newNode(t, s.host(2), db)), 1, want, bound)
		requireRecovery(1, nodes...)
	})
}
