package invalidation

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/versioning"
)

// format1 is a message as released nodes publish it. It must always parse.
const format1 = "1 update 256 1797824000000001 1797824000000002 42 1797824005000000"

func TestFormat1MessageIsRead(t *testing.T) {
	cache, name := splitChannel("cache-update:product:a:b")
	assert.Equal(t, "product", cache)
	for _, payload := range []string{format1, format1 + " a later field"} {
		m, err := parseMessage(name, payload)
		require.NoError(t, err)
		assert.Equal(t, Message{
			Op: versioning.OpUpdate, Name: "a:b", Slot: 256, Published: time.Unix(1797824005, 0),
			At: versioning.Position{Epoch: 1797824000000001, Term: 1797824000000002, Seq: 42},
		}, m)
	}
}

var garbage = []string{
	"", "hello", "2 update 0 1 1 1 1", "1 update 0 1 1 1", "1 rename 0 1 1 1 1", "1 update 0 1 1 -1 1",
	"1 update 0 1 1 18446744073709551615 1", format1 + strings.Repeat(" ", maxPayload),
}

func TestGarbageIsRefused(t *testing.T) {
	for _, payload := range garbage {
		_, err := parseMessage("k", payload)
		assert.Error(t, err, payload)
	}
}

func FuzzParseMessage(f *testing.F) {
	for _, payload := range append(garbage, format1, format1+" 7 8") {
		f.Add(payload)
	}
	f.Fuzz(func(t *testing.T, payload string) {
		m, err := parseMessage("k", payload)
		if err != nil {
			return
		}
		text := fmt.Sprint("1 ", m.Op, " ", m.Slot, m.At.Epoch, m.At.Term, m.At.Seq, m.Published.UnixMicro())
		if m.Stamped {
			text += fmt.Sprint(" ", m.StampBefore, m.StampAfter)
		}
		again, err := parseMessage("k", text)
		require.NoError(t, err)
		require.Equal(t, m, again)
	})
}

func TestStampsFollowAMessageOfFormat1(t *testing.T) {
	m, err := parseMessage("k", format1+" 7 8 a later field")
	require.NoError(t, err)
	assert.True(t, m.Stamped)
	assert.Equal(t, []uint32{7, 8}, []uint32{m.StampBefore, m.StampAfter})
}

// format2 must always parse, too.
const format2 = "2 256 100 200 42 1797824005000000 7 8 a later field\ndelete 5 a b\n1tag 1 tclear 0 "

func TestFormat2MessageIsRead(t *testing.T) {
	messages, err := parseBatch(format2, nil)
	require.NoError(t, err)
	want := func(op versioning.Op, name string, seq uint64, before uint32) Message {
		return Message{
			Op: op, Name: name, Slot: 256, Published: time.Unix(1797824005, 0),
			At: versioning.Position{Epoch: 100, Term: 200, Seq: seq}, StampBefore: before, StampAfter: 8, Stamped: true,
		}
	}
	assert.Equal(t, []Message{
		want(versioning.OpDelete, "a b\n1", 42, 7), want(versioning.OpTag, "t", 43, 8), want(versioning.OpClear, "", 44, 8),
	}, messages)
}

var batchGarbage = []string{
	"2 ", "2 0 1 1 1 1\ndelete 1 k", "2 0 1 1 1 1 7 8", "2 0 1 1 1 1 7 8\ndelete 2 k", "2 0 1 1 1 1 7 8\ndelete -1 k",
	"2 0 1 1 1 1 7 8\nrename 1 k", "2 0 1 1 1 1 7 8\ndelete 1 kk", "2 0 1 1 1 1 7 4294967296\ndelete 1 k", "2 0 1 1 1 1 7 8\nclear 0",
}

func TestGarbageInABatchRefusesAllOfIt(t *testing.T) {
	for _, payload := range batchGarbage {
		messages, err := parseBatch(payload, nil)
		require.Error(t, err, payload)
		assert.Empty(t, messages)
	}
}

func FuzzParseBatch(f *testing.F) {
	for _, payload := range append(batchGarbage, format2) {
		f.Add(payload)
	}
	f.Fuzz(func(t *testing.T, payload string) {
		messages, err := parseBatch(payload, nil)
		if err != nil {
			return
		}
		var text strings.Builder
		m := messages[0]
		fmt.Fprintln(&text, 2, m.Slot, m.At.Epoch, m.At.Term, m.At.Seq, m.Published.UnixMicro(), m.StampBefore, m.StampAfter)
		for _, m := range messages {
			fmt.Fprintf(&text, "%s %d %s", m.Op, len(m.Name), m.Name)
		}
		again, err := parseBatch(text.String(), nil)
		require.NoError(t, err)
		require.Equal(t, messages, again)
	})
}
