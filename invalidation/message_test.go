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
	for _, payload := range append(garbage, format1) {
		f.Add(payload)
	}
	f.Fuzz(func(t *testing.T, payload string) {
		m, err := parseMessage("k", payload)
		if err != nil {
			return
		}
		again, err := parseMessage("k", fmt.Sprint("1 ", m.Op, " ", m.Slot, m.At.Epoch, m.At.Term, m.At.Seq, m.Published.UnixMicro()))
		require.NoError(t, err)
		require.Equal(t, m, again)
	})
}
