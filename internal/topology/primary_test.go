package topology

import (
	"context"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

func TestSlotThatNobodyServesHasNoPrimary(t *testing.T) {
	const first, second = "127.0.0.1:1", "127.0.0.1:2" // never dialled
	cluster := redis.NewClusterClient(&redis.ClusterOptions{ClusterSlots: func(context.Context) ([]redis.ClusterSlot, error) {
		return []redis.ClusterSlot{
			{Start: 0, End: 5000, Nodes: []redis.ClusterNode{{Addr: first}}},
			{Start: 5001, End: 10000, Nodes: []redis.ClusterNode{{Addr: second}}},
		}, nil
	}})
	defer cluster.Close()
	const served, unserved = "3560", "a" // in slots 0 and 15495
	for _, known := range []string{"", "127.0.0.1:3"} {
		primary, err := PrimaryOf(t.Context(), cluster, served, known)
		require.NoError(t, err)
		require.Regexp(t, ":1$", primary.Options().Addr)
		_, err = PrimaryOf(t.Context(), cluster, unserved, known)
		require.True(t, IsShardDown(err), "%v", err)
	}
}
