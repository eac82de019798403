package versioning

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"pgregory.net/rapid"
)

func TestBulkInvalidationVoidsEveryEntryThatMissedIt(t *testing.T) {
	position := rapid.SampledFrom([]Position{{}, at(1), at(2), at(3), {7, 8, 2}})
	rapid.Check(t, func(t *rapid.T) {
		var bulk Cuts
		stamp := Stamp{AsOf: position.Draw(t, "read"), Tick: rapid.Uint64Range(0, 3).Draw(t, "generation")}
		missed, concerned := false, false
		for range rapid.IntRange(3, 8).Draw(t, "writes") {
			where, tag := position.Draw(t, "at"), rapid.SampledFrom([]string{"", "mine", "other"}).Draw(t, "tag")
			if tag == "" {
				bulk.Clear(where)
			} else {
				bulk.Tag(tag, where)
			}
			if tag != "other" && bulk.Tick() > stamp.Tick {
				concerned, missed = true, missed || !stamp.AsOf.Includes(where)
			}
		}
		if void := bulk.Void(&stamp, []string{"mine"}); missed && !void || !concerned && void {
			t.Fatalf("void is %t", void)
		}
	})
}

func TestRepeatedClearSparesWhatWasReadSince(t *testing.T) {
	var bulk Cuts
	bulk.Clear(at(5))
	stamp := Stamp{AsOf: at(5), Tick: bulk.Tick()}
	bulk.Clear(at(5))
	assert.False(t, bulk.Void(&stamp, nil))
}

func TestForgottenTagsStillVoidOldEntries(t *testing.T) {
	var bulk Cuts
	for i := range 3 * maxTags {
		bulk.Tag(strconv.Itoa(i), at(uint64(i+2)))
	}
	assert.LessOrEqual(t, len(bulk.tags), maxTags)
	assert.True(t, bulk.Void(&Stamp{AsOf: at(1)}, []string{"0"}))
	assert.False(t, bulk.Void(&Stamp{AsOf: at(1)}, nil))
}
