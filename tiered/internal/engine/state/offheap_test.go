package state_test

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/versioning"
)

// offHeapScript is script for a node whose key starts off the heap only, with
// the value "old" from seq 1 and the tag "t".
func offHeapScript(t *testing.T, events func(n node)) {
	synctest.Test(t, func(t *testing.T) {
		s, err := state.New(state.Config{
			MaxBytes: 1 << 20, OffHeapBytes: 1 << 20, Bound: bound, FirstContact: bound,
			Redis: reachable{}, Partitions: 1, MaxDeferred: 2, WakeSweep: tasks.NewSignal(),
		})
		require.NoError(t, err)
		defer s.Close()
		n := node{t, s}
		n.heartbeat(1)
		n.pack("old", 1)
		events(n)
	})
}

// pack reads the key, and evicts its object.
func (n node) pack(text string, seq uint64) {
	f := n.miss()
	e := n.entry(text, seq, f.Since(), "t")
	e.KeepOffHeap(text)
	n.Finish(f, state.Outcome{Entry: e})
	n.evictObjects()
}

func (n node) evictObjects() {
	require.NoError(n, n.Resize(1))
	require.NoError(n, n.Resize(1<<20))
}

// servesPacked requires what an off-heap hit gives, where "" is no hit.
func (n node) servesPacked(want string) {
	n.Helper()
	var p state.Packed
	if _, hit := n.FindPacked(&key, &p); !hit {
		p.Body = nil
	}
	require.Equal(n, want, string(p.Body))
}

func (n node) unpack() *state.Entry {
	var p state.Packed
	found, _ := n.FindPacked(&key, &p)
	require.True(n, found)
	return n.Unpack(&p, &key, &value{text: string(p.Body)})
}

func tagOf(name string) versioning.Write { return versioning.Write{Op: versioning.OpTag, Name: name} }

var outdatingWrites = []versioning.Write{deleteOf("k"), tagOf("t"), {Op: versioning.OpClear}}

func TestAPackedEntryIsServedOnlyUnderAProof(t *testing.T) {
	offHeapScript(t, func(n node) {
		n.beatFor(10*bound, 1)
		n.servesPacked("old")
		time.Sleep(bound)
		n.servesPacked("")
	})
}

func TestEachKindOfWriteOutdatesAPackedEntry(t *testing.T) {
	for _, w := range outdatingWrites {
		offHeapScript(t, func(n node) {
			n.Heard(w, at(1))
			n.Heard(deleteOf("other"), at(2))
			n.Heard(tagOf("other"), at(3))
			n.servesPacked("old")
			n.Heard(w, at(4))
			n.servesPacked("")
		})
		offHeapScript(t, func(n node) {
			n.Wrote([]state.Sent{{Write: w, Err: errDown}})
			n.servesPacked("")
		})
	}
}

func TestAnEntryThatWasOutdatedWhileBeingUnpackedIsNotPromoted(t *testing.T) {
	for _, w := range outdatingWrites {
		offHeapScript(t, func(n node) {
			e := n.unpack()
			n.Heard(w, at(2))
			n.Promote(e)
			n.serves("")
		})
		offHeapScript(t, func(n node) {
			e := n.unpack()
			n.Heard(w, at(2))
			n.pack("new", 2)
			n.Promote(e)
			n.serves("")
			n.Promote(n.unpack())
			n.serves("new")
		})
	}
}

func TestAnEntryWithNoVersionReplacesAPackedOneAndIsNotPacked(t *testing.T) {
	offHeapScript(t, func(n node) {
		n.pack("unstored", 0)
		n.servesPacked("")
	})
}

func TestAfterAGapAPackedEntryNeedsOneCheck(t *testing.T) {
	for same, want := range map[bool]string{true: "old", false: ""} {
		for _, check := range []func(node){
			func(n node) {
				f := n.begin(&state.Read{Unpacked: []*state.Entry{n.unpack()}}).Pending
				require.NotNil(n, f.Copy)
				n.evictObjects()
				n.CopyChecked(f, same, at(5))
			},
			func(n node) {
				checks := n.BeginPackedSweep([]string{"k"}, false)
				require.Len(n, checks, 1)
				checks[0].Answered, checks[0].Same, checks[0].At = true, same, at(5)
				require.Equal(n, !same, n.Swept(checks) == 1)
			},
		} {
			offHeapScript(t, func(n node) {
				require.Empty(n, n.BeginPackedSweep([]string{"k"}, false))
				n.Heard(deleteOf("other"), at(5))
				n.beatFor(bound, 5)
				n.servesPacked("")
				check(n)
				n.beatFor(10*bound, 5)
				n.servesPacked(want)
			})
		}
	}
}

func TestALateVerdictDoesNotRenewALaterPackedEntry(t *testing.T) {
	offHeapScript(t, func(n node) {
		checks := n.BeginPackedSweep([]string{"k"}, true)
		n.Heard(deleteOf("k"), at(2))
		n.pack("new", 2)
		n.Heard(deleteOf("other"), at(9))
		n.beatFor(bound, 9)
		checks[0].Answered, checks[0].Same, checks[0].At = true, true, at(9)
		n.Swept(checks)
		n.servesPacked("")
	})
}

func TestAPackedEntryInUseOutlastsAnyNumberOfOtherTags(t *testing.T) {
	offHeapScript(t, func(n node) {
		for seq := uint64(2); seq < 10_000; seq++ {
			if n.Heard(tagOf(strconv.FormatUint(seq, 10)), at(seq)); seq%500 == 0 {
				n.servesPacked("old")
			}
		}
	})
}

func TestUnpackingGivesBackAllThatWasPacked(t *testing.T) {
	offHeapScript(t, func(n node) {
		want := state.Contents{
			Key: key, Tags: []string{"", "a b\x00"}, Version: 1 << 63, Bytes: 77,
			LoadedAt: -time.Hour, ExpiresAt: time.Minute, EndsAt: time.Hour, EndsInRedis: true,
		}
		stamp := versioning.Stamp{AsOf: versioning.Position{Epoch: 1<<64 - 1, Term: 3, Seq: 1 << 53}, CheckedAt: versioning.Never}
		e := n.NewEntry(want, stamp, time.Second, 0)
		e.KeepOffHeap("n")
		n.Finish(n.miss(), state.Outcome{Entry: e})
		n.evictObjects()

		got := n.unpack()
		want.Value = got.Value
		require.Equal(n, want, got.Contents)
		require.Equal(n, stamp, versioning.Stamp{AsOf: got.AsOf(), CheckedAt: got.CheckedAt()})
	})
}
