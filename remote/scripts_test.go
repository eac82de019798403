package remote

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/versioning"
)

const prefix = "test:{3560}:"

// A fixture is a Redis server for stores to work on. Its helpers use the key "k".
type fixture struct {
	*testing.T
	client *redis.Client
}

// onBothServers runs a test on miniredis and on Redis, whose Lua differs.
func onBothServers(t *testing.T, test func(f fixture)) {
	t.Run("miniredis", func(t *testing.T) {
		client := redis.NewClient(&redis.Options{Addr: miniredis.RunT(t).Addr()})
		defer client.Close()
		test(fixture{t, client})
	})
	t.Run("redis", func(t *testing.T) { test(fixture{t, testserver.Start(t).Client()}) })
}

func (f fixture) node() *Store {
	s := storeOn(f.T, f.client, 30*time.Second)
	f.beat(s)
	return s
}

func (f fixture) beat(s *Store) Beat {
	beats := make([]Beat, 1)
	s.Beat(beats)
	require.NoError(f, beats[0].Err)
	return beats[0]
}

func (f fixture) fetch(s *Store, want Status) Answer {
	f.Helper()
	a := s.Fetch([]Query{{Key: Key{Name: "k"}}}, TakeLease)[0]
	require.NoError(f, a.Err)
	require.Equal(f, want, a.Status)
	return a
}

func (f fixture) sealed(tags ...string) []byte {
	sealed, _, err := NewFormat(Raw[string](), 0).Seal("k", Value[string]{Value: "v", Tags: tags})
	require.NoError(f, err)
	return sealed
}

func (f fixture) fill(s *Store, lease string, tags ...string) Stored {
	stored := s.Fill([]Fill{{Key: Key{Name: "k"}, Lease: lease, Sealed: f.sealed(tags...), TTL: time.Hour}})[0]
	require.NoError(f, stored.Err)
	return stored
}

func (f fixture) write(s *Store, op versioning.Op, name string) {
	require.NoError(f, s.Write([]versioning.Write{{Op: op, Name: name}})[0].Err)
}

func (f fixture) set(key string, fields ...string) {
	require.NoError(f, f.client.HSet(f.Context(), prefix+key, fields).Err())
}

func TestOnlyTheLeaseHolderFills(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s := f.node()
		void := f.fetch(s, Leased).Lease
		f.fetch(s, Held)
		f.write(s, versioning.OpDelete, "k")
		lease := f.fetch(s, Leased).Lease
		assert.Zero(f, f.fill(s, void).Version)
		assert.EqualValues(f, 2, f.fill(s, lease).Version)
		assert.Zero(f, f.fill(s, lease).Version, "a fill that lands twice stores once")
		f.fetch(s, Found)
	})
}

func TestOldEpochsVersionIsNotReused(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s := f.node()
		require.NoError(f, f.client.Set(f.Context(), prefix+"version:k", 2, time.Hour).Err())
		stored := f.fill(s, f.fetch(s, Leased).Lease)
		f.write(s, versioning.OpDelete, "k") // takes seq 2
		a := s.Fetch([]Query{{Key: Key{Name: "k"}, Version: stored.Version, AsOf: stored.At}}, VersionOnly)[0]
		assert.Equal(f, Missing, a.Status)
	})
}

func TestKeysOfTheWrongTypeAreReplaced(t *testing.T) {
	onBothServers(t, func(f fixture) {
		for _, key := range []string{"partition", "counts", "tags", "filter", "writers", "writing:k", "version:k", "value:s:k", "lease:k"} {
			require.NoError(f, f.client.RPush(f.Context(), prefix+key, "junk").Err())
		}
		s := f.node()
		f.write(s, versioning.OpTag, "t")
		assert.NotZero(f, f.fill(s, f.fetch(s, Leased).Lease, "t").Version)
		m := NewMark(versioning.Write{Op: versioning.OpUpdate, Name: "k"})
		assert.NotZero(f, s.End(m, s.Begin(m).At, Doubt{}, f.sealed(), time.Hour).Version)
	})
}

func TestTagThatWasTrimmedStillVoidsItsValues(t *testing.T) {
	f := fixture{t, testserver.Start(t).Client()}
	s := f.node()
	f.fill(s, f.fetch(s, Leased).Lease, "0")
	writes := make([]versioning.Write, 10_100)
	for i := range writes {
		writes[i] = versioning.Write{Op: versioning.OpTag, Name: strconv.Itoa(i)}
	}
	require.NoError(t, s.Write(writes)[len(writes)-1].Err)
	assert.EqualValues(t, 10_000, f.client.ZCard(t.Context(), prefix+"tags").Val())
	f.fill(s, f.fetch(s, Leased).Lease, "0")
	f.fetch(s, Found)
}

func TestLateStartDoesNotReviveAFilterBuild(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s := f.node()
		build, err := s.StartBuild(FilterSize{bits: 512, hashes: 3}, false)
		require.NoError(f, err)
		f.write(s, versioning.OpClear, "")
		token, _, _ := strings.Cut(build.tokens[0], "T")
		late := Build{store: s, size: build.size, tokens: []string{token}, sizes: build.sizes}
		require.NoError(f, late.step("start", build.parts, BuildLife))
		require.ErrorIs(f, build.Finish(time.Hour), ErrBuildLost)
	})
}

func TestWritesWaitUntilANodeWithAnotherCountCanKnow(t *testing.T) {
	onBothServers(t, func(f fixture) {
		first := f.node()
		cfg := first.cfg
		cfg.Partitions = 4
		second := NewStore(first.link, cfg)
		assert.Equal(f, 1, f.beat(second).Rival)
		assert.False(f, second.Writable(0))
	})
}

func TestPrimaryWhoseReplicaWasPromotedIsNotRead(t *testing.T) {
	for _, profile := range []testserver.Profile{{}, {Strict: true}} {
		group := profile.StartSentinel(t)
		f := fixture{t, group.Client()}
		routing := redis.NewFailoverClusterClient(&redis.FailoverOptions{MasterName: testserver.MasterName, SentinelAddrs: group.Addrs(), RouteRandomly: true})
		t.Cleanup(func() { _ = routing.Close() })
		nodes, query := []*Store{f.node(), storeOn(t, routing, 30*time.Second)}, []Query{{Key: Key{Name: "k"}}}
		f.fill(nodes[0], f.fetch(nodes[0], Leased).Lease)
		for _, s := range nodes {
			f.beat(s)
			require.Equal(t, Found, s.Fetch(query, Strict)[0].Status)
		}
		primary := group.Primary()
		group.Replica().Do("REPLICAOF", "NO", "ONE")
		require.Eventually(t, func() bool { return primary.Info("connected_slaves") == "0" }, 30*time.Second, time.Millisecond)
		for _, s := range nodes {
			require.ErrorIs(t, s.Fetch(query, Strict)[0].Err, errSettling, profile)
			assert.True(t, f.beat(s).Settling)
		}
	}
}

func TestSetIsOneStepUnlessItMayHaveComeLate(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s, other := f.node(), f.node()
		set := func() (Stored, bool) {
			return s.Set(NewMark(versioning.Write{Op: versioning.OpUpdate, Name: "k"}), f.sealed(), time.Hour)
		}
		for _, meanwhile := range []string{"", "another key"} {
			if meanwhile != "" {
				f.write(other, versioning.OpDelete, meanwhile)
			}
			stored, done := set()
			require.True(f, done && stored.Version != 0, meanwhile)
		}
		for _, evicted := range []bool{false, true} {
			f.write(other, versioning.OpDelete, "k")
			if evicted {
				require.NoError(f, f.client.Del(f.Context(), prefix+"version:k").Err())
			}
			stored, done := set()
			assert.False(f, done)
			assert.Zero(f, stored.Version)
		}
		stored, done := set()
		assert.True(f, done)
		assert.Zero(f, stored.Version, "the last two left marks")
	})
}

func TestAVisitorWritesWithoutJoiningTheRoster(t *testing.T) {
	onBothServers(t, func(f fixture) {
		node := f.node()
		cfg := node.cfg
		cfg.Visitor = true
		written := NewStore(node.link, cfg).Write([]versioning.Write{{Op: versioning.OpDelete, Name: "k"}})[0]
		require.NoError(f, written.Err)
		assert.Equal(f, written.At, f.beat(node).At)
		assert.Equal(f, []string{node.node}, f.client.ZRange(f.Context(), prefix+"roster", 0, -1).Val())
	})
}
