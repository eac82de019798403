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

// A bench is a Redis for stores to work on, with key "k" as their subject.
type bench struct {
	*testing.T
	client *redis.Client
}

// onBothServers runs a test on miniredis and on Redis, whose Lua differs.
func onBothServers(t *testing.T, test func(b bench)) {
	t.Run("miniredis", func(t *testing.T) {
		client := redis.NewClient(&redis.Options{Addr: miniredis.RunT(t).Addr()})
		defer client.Close()
		test(bench{t, client})
	})
	t.Run("redis", func(t *testing.T) { test(bench{t, testserver.Start(t).Client()}) })
}

func (b bench) node() *Store {
	s := storeOn(b.T, b.client, 30*time.Second)
	b.beat(s)
	return s
}

func (b bench) beat(s *Store) Beat {
	beats := make([]Beat, 1)
	s.Beat(beats)
	require.NoError(b, beats[0].Err)
	return beats[0]
}

func (b bench) fetch(s *Store, want Status) Answer {
	b.Helper()
	a := s.Fetch([]Query{{Key: Key{Name: "k"}}}, TakeLease)[0]
	require.NoError(b, a.Err)
	require.Equal(b, want, a.Status)
	return a
}

func (b bench) sealed(tags ...string) []byte {
	sealed, _, err := NewFormat(Raw[string](), 0).Seal("k", Value[string]{Value: "v", Tags: tags})
	require.NoError(b, err)
	return sealed
}

func (b bench) fill(s *Store, lease string, tags ...string) Stored {
	stored := s.Fill([]Fill{{Key: Key{Name: "k"}, Lease: lease, Sealed: b.sealed(tags...), TTL: time.Hour}})[0]
	require.NoError(b, stored.Err)
	return stored
}

func (b bench) write(s *Store, op versioning.Op, name string) {
	require.NoError(b, s.Write([]versioning.Write{{Op: op, Name: name}})[0].Err)
}

func (b bench) set(key string, fields ...string) {
	require.NoError(b, b.client.HSet(b.Context(), prefix+key, fields).Err())
}

func TestOnlyTheLeaseHolderFills(t *testing.T) {
	onBothServers(t, func(b bench) {
		s := b.node()
		void := b.fetch(s, Leased).Lease
		b.fetch(s, Held)
		b.write(s, versioning.OpDelete, "k")
		lease := b.fetch(s, Leased).Lease
		assert.Zero(b, b.fill(s, void).Version)
		assert.EqualValues(b, 2, b.fill(s, lease).Version)
		assert.Zero(b, b.fill(s, lease).Version, "a fill that lands twice stores once")
		b.fetch(s, Found)
	})
}

func TestOldEpochsVersionIsNotReused(t *testing.T) {
	onBothServers(t, func(b bench) {
		s := b.node()
		require.NoError(b, b.client.Set(b.Context(), prefix+"version:k", 2, time.Hour).Err())
		stored := b.fill(s, b.fetch(s, Leased).Lease)
		b.write(s, versioning.OpDelete, "k") // takes seq 2
		a := s.Fetch([]Query{{Key: Key{Name: "k"}, Version: stored.Version, AsOf: stored.At}}, VersionOnly)[0]
		assert.Equal(b, Missing, a.Status)
	})
}

func TestKeysOfTheWrongTypeAreReplaced(t *testing.T) {
	onBothServers(t, func(b bench) {
		for _, key := range []string{"partition", "counts", "tags", "filter", "writers", "writing:k", "version:k", "value:s:k", "lease:k"} {
			require.NoError(b, b.client.RPush(b.Context(), prefix+key, "junk").Err())
		}
		s := b.node()
		b.write(s, versioning.OpTag, "t")
		assert.NotZero(b, b.fill(s, b.fetch(s, Leased).Lease, "t").Version)
		m := NewMark(versioning.Write{Op: versioning.OpUpdate, Name: "k"})
		assert.NotZero(b, s.End(m, s.Begin(m).At, Doubt{}, b.sealed(), time.Hour).Version)
	})
}

func TestRecordBehindAClaimStartsANewEpoch(t *testing.T) {
	onBothServers(t, func(b bench) {
		s, bystander := b.node(), b.node()
		before := b.fill(s, b.fetch(s, Leased).Lease).At
		oldHead := b.client.Get(b.Context(), prefix+"head").Val()
		b.write(s, versioning.OpDelete, "other")
		b.set("partition", "seq", "1")
		require.NoError(b, b.client.Set(b.Context(), prefix+"head", oldHead, 0).Err())
		after := b.fetch(s, Leased).At
		assert.Greater(b, after.Epoch, before.Epoch)
		assert.Equal(b, after, b.beat(bystander).At, "a claim on the old epoch starts no third")

		old := strconv.FormatUint(before.Epoch, 10)
		b.set("partition", "epoch", old, "term", old, "seq", "9")
		assert.Greater(b, b.beat(bystander).At.Epoch, after.Epoch, "a snapshot from an old epoch is refused")
	})
}

func TestNewServerKeepsTheEpochOnlyIfNothingWasLost(t *testing.T) {
	for seq, kept := range map[string]bool{"2": true, "1": false} {
		b := bench{t, testserver.Start(t).Client()}
		writer, unaware := b.node(), b.node()
		before := b.beat(writer).At
		b.write(writer, versioning.OpDelete, "k")
		b.set("partition", "server", "another", "seq", seq)
		for range 3 { // these would hide the loss from a comparison of seq alone
			b.write(unaware, versioning.OpDelete, "other")
		}
		require.ErrorIs(t, unaware.Fetch(make([]Query, 1), 0)[0].Err, errSettling)
		beat := b.beat(writer)
		assert.Equal(t, kept, beat.At.Epoch == before.Epoch)
		assert.Equal(t, !kept, beat.Orphaned)
		assert.True(t, beat.Settling)
	}
}

func TestTagThatWasTrimmedStillVoidsItsValues(t *testing.T) {
	b := bench{t, testserver.Start(t).Client()}
	s := b.node()
	b.fill(s, b.fetch(s, Leased).Lease, "0")
	writes := make([]versioning.Write, 10_100)
	for i := range writes {
		writes[i] = versioning.Write{Op: versioning.OpTag, Name: strconv.Itoa(i)}
	}
	require.NoError(t, s.Write(writes)[len(writes)-1].Err)
	assert.EqualValues(t, 10_000, b.client.ZCard(t.Context(), prefix+"tags").Val())
	b.fill(s, b.fetch(s, Leased).Lease, "0")
	b.fetch(s, Found)
}

func TestLostWriteIsNoticedWithoutINFO(t *testing.T) {
	b := bench{t, testserver.Start(t).Client()}
	require.NoError(t, b.client.Do(t.Context(), "acl", "setuser", "default", "-info").Err())
	writer, unaware := b.node(), b.node()
	b.write(writer, versioning.OpDelete, "k")
	before := b.beat(writer).At
	b.write(writer, versioning.OpDelete, "k")
	require.Equal(t, before.Epoch, b.beat(writer).At.Epoch)

	b.set("partition", "seq", "2")
	require.NoError(t, b.client.ZAdd(t.Context(), prefix+"receipts", redis.Z{Member: writer.node, Score: 2}).Err())
	b.write(unaware, versioning.OpDelete, "other")
	assert.Greater(t, b.beat(writer).At.Epoch, before.Epoch)
}

func TestLateStartDoesNotReviveAFilterBuild(t *testing.T) {
	onBothServers(t, func(b bench) {
		s := b.node()
		build, err := s.StartBuild(FilterSize{bits: 512, hashes: 3}, false)
		require.NoError(b, err)
		b.write(s, versioning.OpClear, "")
		token, _, _ := strings.Cut(build.tokens[0], "T")
		late := Build{store: s, size: build.size, tokens: []string{token}}
		require.NoError(b, late.step("start", build.parts, BuildLife))
		require.ErrorIs(b, build.Finish(time.Hour), ErrBuildLost)
	})
}

func TestWritesWaitUntilANodeWithAnotherCountCanKnow(t *testing.T) {
	onBothServers(t, func(b bench) {
		first := b.node()
		cfg := first.cfg
		cfg.Partitions = 4
		second := NewStore(first.link, cfg)
		assert.Equal(b, 1, b.beat(second).Rival)
		assert.False(b, second.Writable(0))
	})
}

func TestPrimaryWhoseReplicaWasPromotedIsNotRead(t *testing.T) {
	group := testserver.StartSentinel(t)
	b := bench{t, group.Client()}
	s := b.node()
	require.NoError(t, s.Fetch(make([]Query, 1), Strict)[0].Err)
	group.Replica().Do("REPLICAOF", "NO", "ONE")
	require.ErrorIs(t, s.Fetch(make([]Query, 1), Strict)[0].Err, errSettling)
	assert.True(t, b.beat(s).Settling)
}
