package remote

import (
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tiercache/tiercache/internal/testserver"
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
				s.noteFetched([]Answer{{Status: status}})
			}
		}
		return s.suitsPlainRead([]Query{{Key: Key{Name: "k"}}}, TakeLease)
	}
	require.False(t, triesAfter(Leased, Leased, Found))
	require.True(t, triesAfter(Found, Found, Leased))
	require.False(t, triesAfter(Held, Absent, Found))
}

func TestBatchTriesAPlainReadOnlyAfterOneThatHadNoMiss(t *testing.T) {
	server := testserver.Start(t)
	f := fixture{t, server.Client()}
	s := f.node()
	queries := []Query{{Key: Key{Name: "a"}}, {Key: Key{Name: "{b}"}}, {Key: Key{Name: "c"}}}
	var trips int
	s.cfg.OnCall = func(string, time.Duration, error) { trips++ }
	// read fills what it misses, with a value that is the key's name.
	read := func(queries []Query) (statuses []Status, fetches int, scripted bool) {
		require.NoError(t, f.client.ConfigResetStat(t.Context()).Err())
		trips = 0
		answers := s.Fetch(queries, TakeLease)
		fetches, scripted = trips, strings.Contains(f.client.Info(t.Context(), "commandstats").Val(), "cmdstat_eval")
		format := NewFormat(Raw[string](), 0)
		for i, a := range answers {
			name := queries[i].Name
			if statuses = append(statuses, a.Status); a.Status == Leased {
				sealed, _, err := format.Seal(name, Value[string]{Value: name})
				require.NoError(t, err)
				require.NotZero(t, s.Fill([]Fill{{Key: queries[i].Key, Lease: a.Lease, Sealed: sealed, TTL: time.Hour}})[0].Version)
				continue
			}
			v, err := format.Open(name, a.Envelope)
			require.NoError(t, err)
			require.Equal(t, name, v.Value)
		}
		return statuses, fetches, scripted
	}
	expect := func(queries []Query, wantFetches int, wantScripted bool, want ...Status) {
		t.Helper()
		statuses, fetches, scripted := read(queries)
		require.Equal(t, []any{want, wantFetches, wantScripted}, []any{statuses, fetches, scripted})
	}
	plain := []Query{queries[0], queries[2]}
	expect(queries, 1, true, Leased, Leased, Leased)
	expect(queries, 1, true, Found, Found, Found)
	expect(plain, 1, false, Found, Found)
	expect(queries, 1, true, Found, Found, Found) // only the script knows the keys of a name with braces
	f.write(s, versioning.OpDelete, "c")
	expect(plain, 2, true, Found, Leased)
	expect(plain, 1, true, Found, Found)
}
