package remote

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tiercache/tiercache/versioning"
)

func TestGlanceSaysYesOnlyWhereTheScriptDoes(t *testing.T) {
	onBothServers(t, func(b bench) {
		reader, writer := b.node(), b.node()
		key, held, yes := Key{Name: "k"}, Query{}, 0
		fill := func(tags ...string) {
			if a := writer.Fetch([]Query{{Key: key}}, TakeLease)[0]; a.Status == Leased {
				stored := b.fill(writer, a.Lease, tags...)
				held = Query{Version: stored.Version, AsOf: stored.At, Tags: tags}
			}
		}
		evict := func(name string) func() {
			return func() { require.NoError(b, b.client.Del(b.Context(), prefix+name).Err()) }
		}
		steps := []func(){
			func() { fill() },
			func() { fill("t") },
			func() { b.write(writer, versioning.OpDelete, "k") },
			func() { b.write(writer, versioning.OpTag, "t") },
			func() { b.write(writer, versioning.OpTag, "other") },
			func() { b.write(writer, versioning.OpClear, "") },
			func() { evict("partition")(); b.beat(writer); b.beat(reader) },
			evict("version:k"), evict("value:s:k"), evict("head"),
		}
		for seed := range 400 {
			steps[rapid.SampledFrom([]int{0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 8, 9}).Example(seed)]()
			for _, q := range []Query{{}, held} {
				q.Key = key
				var glanced, asked [1]Answer
				if len(reader.glance([]Query{q}, 0, glanced[:])) > 0 {
					continue
				}
				yes++
				reader.ask([]Query{q}, []int{0}, 0, asked[:])
				require.InDelta(b, asked[0].TTL, glanced[0].TTL, float64(time.Minute))
				glanced[0].TTL = asked[0].TTL
				require.Equal(b, asked, glanced)
			}
		}
		require.Greater(b, yes, 50)
	})
}
