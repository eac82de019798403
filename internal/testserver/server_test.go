package testserver

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRestartKeepsOnlyWhatWasSaved(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.Do("SET", "saved", 1)
	s.Do("SAVE")
	s.Do("SET", "unsaved", 1)
	s.Restart()
	require.Equal(t, []string{"saved"}, s.Client().Keys(t.Context(), "*").Val())
	s.DeleteSnapshot()
	s.Restart()
	require.EqualValues(t, 0, s.Do("DBSIZE").Val())
}

func TestFrozenServerIsSilentUntilThawed(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.Freeze()
	await(t, "silence", func() bool { return !s.answers() })
	s.Thaw()
	require.Equal(t, "PONG", s.Do("PING").Val())
}

func TestServerEndsWithItsTestEvenIfFrozen(t *testing.T) {
	t.Parallel()
	Require(t)
	var s *Server
	t.Run("owner", func(t *testing.T) {
		s = Start(t)
		s.Freeze()
	})
	require.False(t, s.Running())
	require.True(t, isFree(s.port))
}

func TestSentinelPromotesTheReplica(t *testing.T) {
	t.Parallel()
	g := StartSentinel(t)
	old, next := g.Primary(), g.Replica()
	g.Failover()
	g.Settle()
	require.Equal(t, "master", next.Info("role"))
	require.Equal(t, "slave", old.Info("role"))
	require.NoError(t, g.Client().Set(t.Context(), "key", 1, 0).Err())
}

func TestClusterKeepsAKeyWhoseSlotMoves(t *testing.T) {
	t.Parallel()
	c := StartCluster(t)
	client := c.Client()
	key := "key"
	for i := 0; c.Slot(key) >= slots/shards; i++ {
		key = strconv.Itoa(i)
	}
	require.NoError(t, client.Set(t.Context(), key, "kept", 0).Err())
	from, _ := c.Shard(0)
	to, _ := c.Shard(1)
	c.MoveSlot(c.Slot(key), from, to)
	require.Equal(t, "kept", to.Do("GET", key).Val())
}
