package state_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/versioning"
)

func TestLateMessageSparesAnEntryThatSawItsWrite(t *testing.T) {
	script(t, func(n node) {
		n.finish(n.miss(), "v", 2)
		n.Heard(deleteOf("k"), at(2))
		n.serves("v")
		n.Heard(deleteOf("k"), at(3))
		n.serves("")
		require.Nil(n, n.StaleOnError(&key))
	})
}

func TestNodeReadsRedisAgainOnlyOnceItsOwnWritesAreThere(t *testing.T) {
	script(t, func(n node) {
		usesRedis := func() bool {
			_, _, trusted := n.Inspect(&key)
			return trusted
		}
		n.finish(n.miss(), "v", 1)
		n.Wrote([]state.Sent{{Write: deleteOf("k"), Err: errDown}})
		n.serves("")
		require.False(n, usesRedis(), "while the write waits")

		require.Len(n, n.BeginReplay(10), 1)
		require.False(n, usesRedis(), "while it is on its way")
		n.Replayed([]state.Sent{{Write: deleteOf("k"), Err: errDown}})
		require.False(n, usesRedis(), "after it failed")

		require.Len(n, n.BeginReplay(10), 1)
		n.Replayed([]state.Sent{{Write: deleteOf("k"), At: at(2)}})
		require.True(n, usesRedis())
	})
}

func TestFullQueueOfDeferredWritesBecomesAClear(t *testing.T) {
	script(t, func(n node) {
		var writes []state.Sent
		for _, name := range []string{"a", "b", "c"} {
			writes = append(writes, state.Sent{Write: deleteOf(name), Err: errDown})
		}
		require.Equal(n, 1, n.Wrote(writes))
		require.Equal(n, []versioning.Write{{Op: versioning.OpClear}}, n.BeginReplay(10))
	})
}

func TestUpdateThatRedisMissedKeepsItsValueOnlyIfItWasAlone(t *testing.T) {
	for overlapped, want := range map[bool]string{false: "v", true: ""} {
		script(t, func(n node) {
			failed := state.Sent{Write: deleteOf("k"), Err: errDown}
			f := n.BeginUpdate(&key)
			require.False(n, n.joins(f))
			if overlapped {
				n.Wrote([]state.Sent{failed})
			}
			n.EndUpdate(f, failed, n.entry("v", 0, n.Now()))
			n.serves(want)
		})
	}
}
