package state_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/versioning"
)

func fromCommit(cfg *state.Config) { cfg.FromCommit = true }

func TestEntryIsFreshOnlyAsOfTheWatermark(t *testing.T) {
	script(t, func(n node) {
		n.finish(n.miss(), "v", 1)
		time.Sleep(bound * 3 / 4)
		n.answerHeartbeat(state.Heartbeat{At: at(1), Watermark: bound / 4})
		time.Sleep(bound/2 - 1)
		n.serves("v")
		time.Sleep(time.Nanosecond)
		n.serves("")
		require.False(n, n.miss().UseRedis)
	}, fromCommit)
}

func TestReadsDoNotWaitForAHeartbeatThatHasNoWatermark(t *testing.T) {
	script(t, func(n node) {
		n.answerHeartbeat(state.Heartbeat{At: at(1), Watermark: versioning.Never})
		r := state.Read{MayWait: true}
		require.Nil(n, n.BeginRead(&r, []state.Key{key}, make([]state.Outcome, 1)).Heartbeat)
		require.False(n, r.Flights[0].UseRedis)
	}, fromCommit)
}

func TestFlightIsSharedOnlyWhileItsWatermarkIsFresh(t *testing.T) {
	script(t, func(n node) {
		time.Sleep(bound * 3 / 4)
		n.answerHeartbeat(state.Heartbeat{At: at(1), Watermark: 0})
		f := n.miss()
		require.True(n, f.UseRedis && n.joins(f))
		time.Sleep(bound / 4)
		require.False(n, n.joins(f))
	}, fromCommit)
}

func TestLoadIsSharedOnlyWhileItsPartsAreFresh(t *testing.T) {
	script(t, func(n node) {
		f := n.miss()
		n.LoadBegan([]*state.Flight{f})
		time.Sleep(bound/2 - 1)
		require.True(n, n.joins(f))
		time.Sleep(time.Nanosecond)
		require.False(n, n.joins(f))
	}, fromCommit)
}
