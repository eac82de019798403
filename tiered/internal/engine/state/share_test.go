package state_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/versioning"
)

func TestPausedFlightIsSharedWhateverItOverlappedBefore(t *testing.T) {
	script(t, func(n node) {
		f := n.miss()
		n.Heard(deleteOf("k"), at(2))
		n.Pause([]*state.Flight{f})
		require.True(n, n.joins(f))
		n.Reroute([]*state.Flight{f})
		require.True(n, n.joins(f))
		n.Heard(deleteOf("k"), at(3))
		require.False(n, n.joins(f))
	})
}

func TestCheckedReadSharesOnlyAFlightThatWillCheckOrLoad(t *testing.T) {
	joins := func(n node, f *state.Flight) bool { return n.begin(&state.Read{Checked: true}).Pending == f }
	for _, checked := range []bool{false, true} {
		script(t, func(n node) {
			f := n.begin(&state.Read{Checked: checked}).Pending
			n.Pause([]*state.Flight{f})
			require.Equal(n, checked, joins(n, f))
		})
	}
	script(t, func(n node) {
		n.LoadBegan([]*state.Flight{n.miss()})
		n.Heard(deleteOf("k"), at(2))
		next := []*state.Flight{n.miss()}
		require.Len(n, n.PauseBehindLoads(next), 1)
		require.True(n, joins(n, next[0]))
		n.LoadBegan(next)
		require.False(n, joins(n, next[0]))
	})
}

func TestReadThatTurnedDownAnOutcomeTakesNoSecondChance(t *testing.T) {
	script(t, func(n node) {
		older := n.miss()
		newer := n.begin(&state.Read{Checked: true}).Pending
		n.Heard(versioning.Write{Op: versioning.OpTag, Name: "mine"}, at(2))
		out := []state.Outcome{n.begin(new(state.Read))}
		require.Same(n, newer, out[0].Pending)
		n.finish(newer, "old", 1, "mine")
		require.False(n, out[0].Settle())

		n.BeginRead(new(state.Read), []state.Key{key}, out)
		require.NotSame(n, older, out[0].Pending)
	})
}

func (n node) lapse(r *state.Read) (state.Lapse, state.Outcome) {
	var out [1]state.Outcome
	r.MayWait = true
	return n.BeginRead(r, []state.Key{key}, out[:]), out[0]
}

func (n node) heartbeatAlone(seq uint64) {
	n.answerHeartbeat(state.Heartbeat{At: at(seq), Roster: versioning.Roster{Complete: true}})
}

func TestReadAfterAPauseWaitsForAHeartbeatAndThenHits(t *testing.T) {
	script(t, func(n node) {
		n.finish(n.miss(), "v", 1)
		time.Sleep(2 * bound)
		var r state.Read
		lapse, _ := n.lapse(&r)
		require.True(n, lapse.Overdue)
		require.Empty(n, r.Flights)

		n.heartbeatAlone(1)
		<-lapse.Heartbeat
		time.Sleep(2 * bound) // the reader is starved too, which does not make the heartbeat too old for it
		_, out := n.lapse(&r)
		require.Equal(n, state.SourceLocal, out.Source)
		n.serves("")
	})
}

func TestHeartbeatThatEndsALapseDoesNotHideAMissedWrite(t *testing.T) {
	script(t, func(n node) {
		n.finish(n.miss(), "v", 1)
		time.Sleep(2 * bound)
		var r state.Read
		n.lapse(&r)
		n.heartbeatAlone(2)
		_, out := n.lapse(&r)
		require.NotNil(n, out.Pending.Copy, "the entry is to be checked")
	})
}

func TestReadsWaitInVainOncePerLapse(t *testing.T) {
	script(t, func(n node) {
		for range 2 {
			time.Sleep(2 * bound)
			lapse, _ := n.lapse(new(state.Read))
			require.NotNil(n, lapse.Heartbeat)
			n.LapseOutlasted(lapse)
			lapse, out := n.lapse(new(state.Read))
			require.Nil(n, lapse.Heartbeat)
			require.False(n, out.Pending.UseRedis)
			n.heartbeatAlone(1)
		}
	})
}
