package state_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/versioning"
)

func TestWriteHeardDuringAReadAdmitsOnlyAResultThatSawIt(t *testing.T) {
	for seq, want := range map[uint64]string{0: "", 1: "", 2: "v", 3: "v"} {
		script(t, func(n node) {
			f := n.miss()
			n.Heard(deleteOf("k"), at(2))
			n.finish(f, "v", seq)
			require.NotNil(n, f.Outcome().Entry, "those who waited get the result all the same")
			n.serves(want)
		})
	}
}

func TestBulkInvalidationDuringAReadAdmitsOnlyAResultThatItSpares(t *testing.T) {
	for write, want := range map[versioning.Write]string{
		{Op: versioning.OpClear}:              "",
		{Op: versioning.OpTag, Name: "mine"}:  "",
		{Op: versioning.OpTag, Name: "other"}: "v",
	} {
		script(t, func(n node) {
			f := n.miss()
			n.Heard(write, at(2))
			n.finish(f, "v", 1, "mine")
			n.serves(want)
		})
	}
}

func TestReadJoinsAFlightUntilItMayBeOutdated(t *testing.T) {
	for name, test := range map[string]struct {
		event func(node)
		joins bool
	}{
		"nothing":            {func(node) {}, true},
		"another key":        {func(n node) { n.Heard(deleteOf("other"), at(2)) }, true},
		"a message":          {func(n node) { n.Heard(deleteOf("k"), at(2)) }, false},
		"a deferred write":   {func(n node) { n.Wrote([]state.Sent{{Write: deleteOf("k"), Err: errDown}}) }, false},
		"a tag":              {func(n node) { n.Heard(versioning.Write{Op: versioning.OpTag, Name: "t"}, at(2)) }, true},
		"a Clear":            {func(n node) { n.Heard(versioning.Write{Op: versioning.OpClear}, at(2)) }, false},
		"the bound's length": {func(n node) { n.beatFor(bound, 1) }, false},
	} {
		script(t, func(n node) {
			f := n.miss()
			test.event(n)
			assert.Equal(n, test.joins, n.joins(f), name)
		})
	}
}

func TestCheckedReadJoinsNoFlight(t *testing.T) {
	script(t, func(n node) {
		f := n.miss()
		require.NotSame(n, f, n.begin(&state.Read{Checked: true}).Pending)
	})
}

func TestSlowerFlightDoesNotReplaceALaterResult(t *testing.T) {
	script(t, func(n node) {
		slow := n.miss()
		fast := n.begin(&state.Read{Checked: true}).Pending
		n.finish(fast, "new", 2) // the message for seq 2 has yet to arrive
		n.finish(slow, "old", 1)
		n.serves("new")
	})
}

func TestVersionCheckDoesNotReviveAnEntryThatAMessageDropped(t *testing.T) {
	script(t, func(n node) {
		n.finish(n.miss(), "v", 1)
		f := n.begin(&state.Read{Checked: true}).Pending
		require.NotNil(n, f.Copy)
		n.Heard(deleteOf("k"), at(2))
		n.CopyChecked(f, true, at(1))
		n.serves("")
	})
}

func TestFailedVersionCheckSparesTheEntryThatReplacedTheCopy(t *testing.T) {
	script(t, func(n node) {
		n.finish(n.miss(), "old", 1)
		checking := n.begin(&state.Read{Checked: true}).Pending
		n.finish(n.begin(&state.Read{Checked: true}).Pending, "new", 2)
		n.CopyChecked(checking, false, at(2))
		n.serves("new")
	})
}

func TestEndOfAReadFailsTheFlightsThatItLeft(t *testing.T) {
	script(t, func(n node) {
		var r state.Read
		f := n.begin(&r).Pending
		n.EndRead(&r)
		require.True(n, f.Finished())
		require.Error(n, f.Outcome().Err)
		n.miss()
	})
}

func TestResultThatArrivesAfterCloseIsNotKept(t *testing.T) {
	script(t, func(n node) {
		f := n.miss()
		n.Close()
		n.finish(f, "v", 1)
		n.serves("")
	})
}
