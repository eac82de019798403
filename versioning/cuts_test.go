package versioning

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"pgregory.net/rapid"
)

func TestCutsVoidEveryEntryThatMissedOne(t *testing.T) {
	position := rapid.SampledFrom([]Position{{}, at(1), at(2), at(3), {7, 8, 2}})
	rapid.Check(t, func(t *rapid.T) {
		var cuts Cuts
		stamp := Stamp{AsOf: position.Draw(t, "read"), Tick: rapid.Uint64Range(0, 3).Draw(t, "tick")}
		missed, concerned := false, false
		for range rapid.IntRange(3, 8).Draw(t, "cuts") {
			where, tag := position.Draw(t, "at"), rapid.SampledFrom([]string{"", "mine", "other"}).Draw(t, "tag")
			if tag == "" {
				cuts.Clear(where)
			} else {
				cuts.Tag(tag, where)
			}
			if tag != "other" && cuts.Tick() > stamp.Tick {
				concerned, missed = true, missed || !stamp.AsOf.Includes(where)
			}
		}
		if void := cuts.Void(&stamp, []string{"mine"}); missed && !void || !concerned && void {
			t.Fatalf("void is %t", void)
		}
	})
}

func TestEchoOfACutSparesWhatWasReadSince(t *testing.T) {
	var cuts Cuts
	cuts.Clear(at(5))
	stamp := Stamp{AsOf: at(5), Tick: cuts.Tick()}
	cuts.Clear(at(5))
	assert.False(t, cuts.Void(&stamp, nil))
}

func TestForgottenTagsStillVoidOldEntries(t *testing.T) {
	var cuts Cuts
	for i := range 3 * maxTagCuts {
		cuts.Tag(strconv.Itoa(i), at(uint64(i+2)))
	}
	assert.LessOrEqual(t, len(cuts.tags), maxTagCuts)
	assert.True(t, cuts.Void(&Stamp{AsOf: at(1)}, []string{"0"}))
	assert.False(t, cuts.Void(&Stamp{AsOf: at(1)}, nil))
}
