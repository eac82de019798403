package remote

import (
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tiercache/tiercache/versioning"
)

func TestPlainReadSaysYesOnlyWhereTheScriptDoes(t *testing.T) {
	onBothServers(t, func(f fixture) {
		reader, writer := f.node(), f.node()
		key, held, yes := Key{Name: "k"}, Query{}, 0
		fill := func(tags ...string) {
			if a := writer.Fetch([]Query{{Key: key}}, TakeLease)[0]; a.Status == Leased {
				stored := f.fill(writer, a.Lease, tags...)
				held = Query{Version: stored.Version, AsOf: stored.At, Tags: tags}
			}
		}
		evict := func(name string) func() {
			return func() { require.NoError(f, f.client.Del(f.Context(), prefix+name).Err()) }
		}
		steps := []func(){
			func() { fill() },
			func() { fill("t") },
			func() { f.write(writer, versioning.OpDelete, "k") },
			func() { f.write(writer, versioning.OpTag, "t") },
			func() { f.write(writer, versioning.OpTag, "other") },
			func() { f.write(writer, versioning.OpClear, "") },
			func() { evict("partition")(); f.beat(writer); f.beat(reader) },
			evict("version:k"), evict("value:s:k"), evict("head"),
		}
		for seed := range 400 {
			steps[rapid.SampledFrom([]int{0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 8, 9}).Example(seed)]()
			for _, q := range []Query{{}, held} {
				q.Key = key
				var plain, scripted [1]Answer
				if len(reader.plainRead([]Query{q}, 0, plain[:])) > 0 {
					continue
				}
				yes++
				reader.fetchByScript([]Query{q}, []int{0}, 0, scripted[:])
				require.InDelta(f, scripted[0].TTL, plain[0].TTL, float64(time.Minute))
				plain[0].TTL = scripted[0].TTL
				require.Equal(f, scripted, plain)
			}
		}
		require.Greater(f, yes, 50)
	})
}

func TestReadsSkipThePlainReadWhileMostOfThemMiss(t *testing.T) {
	s := storeOn(t, redis.NewClient(&redis.Options{}), time.Second) // never dialled
	triesAfter := func(pattern ...Status) bool {
		for range 4 * plainMissLimit {
			for _, status := range pattern {
				s.noteFetched(status)
			}
		}
		return s.suitsPlainRead([]Query{{Key: Key{Name: "k"}}}, TakeLease)
	}
	require.False(t, triesAfter(Leased, Leased, Found))
	require.True(t, triesAfter(Found, Found, Leased))
	require.False(t, triesAfter(Held, Absent, Found))
}
