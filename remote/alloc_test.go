//go:build !race

// The race detector makes sync.Pool drop items, which changes the counts.

package remote

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

// What go-redis allocates for the round trip differs between its versions, so it
// is measured and taken off. Five remain: one string with both key names, an
// interface for each name, the commands, and the codec's copy of the value.
func TestHitAllocatesFiveTimesBeyondGoRedis(t *testing.T) {
	f := fixture{t, testserver.Start(t).Client()}
	s, format := f.node(), NewFormat(Raw[[]byte](), 0)
	f.fill(s, f.fetch(s, Leased).Lease)

	hit := testing.AllocsPerRun(200, func() {
		key := s.Key("k")
		a := s.Fetch([]Query{{Key: key}}, TakeLease)[0]
		if v, err := format.Open(key.Name, a.Envelope); err != nil || string(v.Value) != "v" {
			t.Fatalf("read %q: %v", v.Value, err)
		}
	})

	ctx, pipe := t.Context(), f.client.Pipeline()
	cmds := []redis.Cmder{
		redis.NewIntCmd(ctx, "pttl", prefix+"value:s:k"),
		redis.NewStringCmd(ctx, "getrange", prefix+"value:s:k", 0, minRoomAlone),
		redis.NewStringSliceCmd(ctx, "mget", prefix+"head", prefix+"version:k"),
	}
	bare := testing.AllocsPerRun(200, func() {
		require.NoError(t, enqueue(ctx, pipe, cmds))
		_, err := pipe.Exec(ctx)
		require.NoError(t, err)
	})

	t.Logf("a hit allocates %v times, and go-redis alone %v", hit, bare)
	assert.LessOrEqual(t, hit-bare, 5.0)
}
