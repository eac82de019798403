package state_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/versioning"
)

func TestEntryIsServedForAsLongAsHeartbeatsProveIt(t *testing.T) {
	script(t, func(n node) {
		n.finish(n.miss(), "v", 1)
		n.beatFor(10*bound, 1)
		time.Sleep(bound - time.Nanosecond)
		n.serves("v")
		time.Sleep(time.Nanosecond)
		n.serves("")
		require.NotNil(n, n.StaleOnError(&key))
	})
}

func TestEntryWithNoVersionLastsOneBoundWhateverTheHeartbeatsSay(t *testing.T) {
	script(t, func(n node) {
		n.finish(n.miss(), "v", 0)
		n.serves("v")
		n.beatFor(bound, 1)
		n.serves("")
	})
}

func TestHeartbeatCountsOnlyOnceItsMessagesAreHeard(t *testing.T) {
	script(t, func(n node) {
		n.finish(n.miss(), "v", 1)
		time.Sleep(bound / 2)
		n.heartbeat(2)
		time.Sleep(bound / 2)
		n.serves("")
		n.Heard(deleteOf("other"), at(2))
		n.serves("v")
	})
}

func TestEntryFromBeforeAGapNeedsACheck(t *testing.T) {
	for same, want := range map[bool]string{true: "v", false: ""} {
		script(t, func(n node) {
			n.finish(n.miss(), "v", 1)
			require.True(n, n.Heard(deleteOf("other"), at(3)).Gap)
			n.beatFor(bound, 3)
			n.serves("")

			checks, complete := n.BeginSweep(slices.Collect(n.Entries()), false)
			require.True(n, complete)
			require.Len(n, checks, 1)
			checks[0].Answered, checks[0].Same, checks[0].At = true, same, at(3)
			n.Swept(checks)
			n.beatFor(2*bound, 3)
			n.serves(want)
		})
	}
}

func TestRedisGoesUnreadAfterAHeartbeatThatCastsDoubt(t *testing.T) {
	for name, test := range map[string]struct {
		answer state.Heartbeat
		unread time.Duration
	}{
		"failed":                  {state.Heartbeat{Failed: true}, bound / 2},
		"a new server":            {state.Heartbeat{At: at(1), NewServer: true}, bound / 4},
		"another partition count": {state.Heartbeat{At: at(1), OtherCount: 4}, 2 * time.Second},
	} {
		script(t, func(n node) {
			n.answerHeartbeat(test.answer)
			n.beatFor(test.unread-bound/4, 1)
			assert.Equal(n, 1, n.Status().Untrusted, name)
			n.beatFor(bound/4, 1)
			assert.Zero(n, n.Status().Untrusted, name)
		})
	}
}

func TestWriteThatRedisLostIsMadeGoodWithAClear(t *testing.T) {
	script(t, func(n node) {
		require.Equal(n, 1, n.answerHeartbeat(state.Heartbeat{At: versioning.Position{Epoch: 8, Term: 8, Seq: 1}, LostOwnWrite: true}))
		require.Equal(n, []versioning.Write{{Op: versioning.OpClear}}, n.BeginReplay(10))
	})
}

func TestPartitionHasOneHeartbeatAtATime(t *testing.T) {
	script(t, func(n node) {
		require.Len(n, n.BeginHeartbeats([]int{0}), 1)
		require.Empty(n, n.BeginHeartbeats([]int{0}))
	})
}

func TestOnlyRepeatedWaitsForOtherNodesCountAsLasting(t *testing.T) {
	script(t, func(n node) {
		n.answerHeartbeat(state.Heartbeat{Failed: true})
		time.Sleep(10 * bound)
		for range 40 {
			n.beatFor(bound/4, 1)
			require.False(n, n.KeepsWaiting(0), "after one outage")
		}
		for range 5 {
			time.Sleep(3 * bound / 2)
			n.heartbeat(1)
		}
		require.True(n, n.KeepsWaiting(0))
		require.Zero(n, n.HeartbeatAge(0), "which would explain it otherwise")
		n.beatFor(3*bound, 1)
		require.False(n, n.KeepsWaiting(0))
	})
}
