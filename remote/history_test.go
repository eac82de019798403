package remote

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/versioning"
)

// snapshot returns a function that puts the record and the head back as they are now.
func (f fixture) snapshot() (restore func()) {
	record, head := f.client.HGetAll(f.Context(), prefix+"partition").Val(), f.client.Get(f.Context(), prefix+"head").Val()
	return func() {
		require.NoError(f, f.client.Del(f.Context(), prefix+"partition").Err())
		require.NoError(f, f.client.HSet(f.Context(), prefix+"partition", record).Err())
		require.NoError(f, f.client.Set(f.Context(), prefix+"head", head, 0).Err())
	}
}

func (f fixture) deny(commands ...string) {
	for _, command := range commands {
		require.NoError(f, f.client.Do(f.Context(), "acl", "setuser", "default", "-"+command).Err())
	}
}

func TestRecordBehindAClaimStartsANewEpoch(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s, bystander := f.node(), f.node()
		before := f.fill(s, f.fetch(s, Leased).Lease).At
		oldHead := f.client.Get(f.Context(), prefix+"head").Val()
		f.write(s, versioning.OpDelete, "other")
		f.set("partition", "seq", "1")
		require.NoError(f, f.client.Set(f.Context(), prefix+"head", oldHead, 0).Err())
		after := f.fetch(s, Leased).At
		assert.Greater(f, after.Epoch, before.Epoch)
		assert.Equal(f, after, f.beat(bystander).At, "a claim on the old epoch starts no third")

		old := strconv.FormatUint(before.Epoch, 10)
		f.set("partition", "epoch", old, "term", old, "seq", "9")
		assert.Greater(f, f.beat(bystander).At.Epoch, after.Epoch, "a snapshot from an old epoch is refused")
	})
}

func TestNewServerKeepsTheEpochOnlyIfNothingWasLost(t *testing.T) {
	for _, lost := range []bool{false, true} {
		f := fixture{t, testserver.Start(t).Client()}
		writer, unaware := f.node(), f.node()
		before, restore := f.beat(writer).At, f.snapshot()
		f.write(writer, versioning.OpDelete, "k")
		if lost {
			restore()
		}
		f.set("partition", "server", "another")
		for range 3 { // these would hide the loss from a comparison of seq alone
			f.write(unaware, versioning.OpDelete, "other")
		}
		require.True(t, f.beat(unaware).Settling)
		require.ErrorIs(t, unaware.Fetch(make([]Query, 1), 0)[0].Err, errSettling)
		beat := f.beat(writer)
		assert.Equal(t, !lost, beat.At.Epoch == before.Epoch)
		assert.Equal(t, lost, beat.Orphaned)
		assert.True(t, beat.Settling)
	}
}

// Nodes that know no stamps can see a loss only if the term changes before a seq is reused.
func TestWriteStartsATermWhileAnUnstampedNodeIsPresent(t *testing.T) {
	f := fixture{t, testserver.Start(t).Client()}
	s := f.node()
	require.NoError(t, f.client.Set(t.Context(), prefix+"head", "1 1 1 1 0 0 ", 0).Err())
	before := f.beat(s).At
	f.set("partition", "server", "another")
	assert.Greater(t, s.Write([]versioning.Write{{Op: versioning.OpDelete}})[0].At.Term, before.Term)
}

func TestLostWriteIsNoticedWithoutINFOOrTIME(t *testing.T) {
	// The last is more than the log could hold if each had an entry.
	for _, laterWrites := range []int{0, 1, 2, 100, 25_000} {
		f := fixture{t, testserver.Start(t).Client()}
		f.deny("info", "time")
		writer, intact, unaware := f.node(), f.node(), f.node()
		f.write(intact, versioning.OpDelete, "k")
		before, restore := f.beat(writer).At, f.snapshot()
		f.write(writer, versioning.OpDelete, "k")
		restore()
		for range laterWrites {
			f.write(unaware, versioning.OpDelete, "other")
		}
		require.Equal(t, before.Epoch, f.beat(intact).At.Epoch, "an old claim that is true starts no epoch")
		assert.Greater(t, f.beat(writer).At.Epoch, before.Epoch, laterWrites)
	}
}

func TestLogDropsChunksThatAreOldOrTooMany(t *testing.T) {
	for name, cutAt := range map[string]int64{"old": 1, "many": time.Now().UnixMilli()} {
		f := fixture{t, testserver.Start(t).Client()}
		s := f.node()
		for i := range 512 {
			f.set("partition", "log:"+strconv.Itoa(i), strconv.FormatInt(cutAt, 10)+" 1:0,")
		}
		f.set("partition", "log_next", "512", "log", strings.Repeat("1:0,", 200))
		f.write(s, versioning.OpDelete, "k")
		assert.Equal(t, map[string]string{"old": "512", "many": "1"}[name], f.client.HGet(t.Context(), prefix+"partition", "log_first").Val())
		assert.False(t, f.client.HExists(t.Context(), prefix+"partition", "log:0").Val())
	}
}

func TestTrailKeepsTheStampsThatNoOtherImplies(t *testing.T) {
	var tr trail
	hear := func(seq uint64, before, after uint32) {
		tr.heard(&invalidation.Message{At: position(5, 5, seq), StampBefore: before, StampAfter: after, Stamped: after != 0})
	}
	tr.confirmed(new(trailCopy), position(5, 5, 1), 10)
	hear(2, 10, 20)
	hear(3, 0, 0)
	require.Equal(t, []stamp{{3, 20}}, tr.stamps, "a message that follows from a stamp replaces it")
	hear(4, 99, 40)
	require.Equal(t, []stamp{{3, 20}, {4, 40}}, tr.stamps, "one from another history does not")

	var sent trailCopy
	tr.copyTo(&sent)
	hear(7, 60, 70)
	tr.confirmed(&sent, position(5, 5, 6), 60)
	require.Equal(t, []stamp{{7, 70}, {6, 60}}, tr.stamps, "a reply replaces only what it was shown")
	for seq := range uint64(100) {
		hear(10+2*seq, 1, 2)
	}
	assert.Len(t, tr.stamps, maxStamps)
	tr.confirmed(&sent, position(6, 6, 1), 0)
	assert.Equal(t, []stamp{{1, 0}}, tr.stamps)
}
