package topology

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type (
	hidden interface{ redis.UniversalClient }

	wrapper struct{ redis.UniversalClient }

	// withSpare has another client that is not the one behind its methods.
	withSpare struct {
		spare redis.UniversalClient
		hidden
	}
)

func TestWrappedClientHasTheBareOnesTopology(t *testing.T) {
	// None of these connects before its first command.
	single := redis.NewClient(&redis.Options{})
	sentinel := redis.NewFailoverClient(&redis.FailoverOptions{})
	cluster := redis.NewClusterClient(&redis.ClusterOptions{})
	ring := redis.NewRing(&redis.RingOptions{})
	for _, bare := range []redis.UniversalClient{single, sentinel, cluster, ring} {
		for _, client := range []redis.UniversalClient{bare, wrapper{bare}, &wrapper{wrapper{bare}}, withSpare{single, bare}} {
			got, err := Of(client)
			assert.Equal(t, bare == ring, err != nil, "%T in %T", bare, client)
			assert.Equal(t, bare == sentinel, got.Sentinel, "%T in %T", bare, client)
			assert.Equal(t, bare == cluster, got.Sharded(), "%T in %T", bare, client)
		}
		require.NoError(t, bare.Close())
	}
}

func TestClientWithNoneOfGoRedissInsideIsOneServer(t *testing.T) {
	cycle := &wrapper{}
	cycle.UniversalClient = cycle
	for _, client := range []redis.UniversalClient{wrapper{}, cycle} {
		got, err := Of(client)
		require.NoError(t, err)
		assert.Zero(t, got)
	}
	_, err := Of((*redis.Client)(nil))
	assert.ErrorIs(t, err, errNil)
}
