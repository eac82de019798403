package integration

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// A reply from go-redis's own cache says nothing of what Redis holds now.
func TestClientSideCacheOfGoRedisAnswersNoVersionCheck(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	client := redis.NewClient(&redis.Options{Addr: s.single.Addr, Protocol: 3, ClientSideCacheConfig: &redis.ClientSideCacheConfig{}})
	t.Cleanup(func() { _ = client.Close() })
	n := newNode(t, &host{client: client}, &database{}, unhurried)
	awaitHealth(n)
	n.cache(1)

	const reads = 20
	checks := n.Stats().VersionChecks
	for range reads {
		_, source := n.lookup(1, tiered.Checked)
		require.Equal(t, tiered.SourceLocal, source)
	}
	require.GreaterOrEqual(t, n.Stats().VersionChecks-checks, uint64(reads))
	require.Zero(t, client.CSCStats().Hits)

	eventually(t, "the client's cache to serve the application, which shows that it is on", func() bool {
		require.NoError(t, client.MGet(t.Context(), s.key("*:version:1")).Err())
		return client.CSCStats().Hits > 0
	})
}
