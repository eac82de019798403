package trace

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/lines"
)

func compress(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

func TestEveryFormOfATraceReadsTheSame(t *testing.T) {
	for name, text := range map[string]string{
		"plain":             "7\n9\n7\n",
		"no final newline":  "7\n9\n7",
		"CRLF":              "7\r\n9\r\n7\r\n",
		"CR":                "7\r9\r7\r",
		"blanks and spaces": "\n 7\t\n\n9\n7\u00a0\n\n",
		"byte-order marks":  "\ufeff7\n9\n\ufeff7\n",
		"DOS end of file":   "7\r\n9\r\n7\r\n\x1a",
		"UTF-16LE":          "\xff\xfe7\x00\n\x009\x00\n\x007\x00",
		"UTF-16BE":          "\xfe\xff\x007\x00\n\x009\x00\n\x007",
		"Latin-1":           "caf\xe9\ncaf\xe8\ncaf\xe9\n",
		"any text":          "/p?id=1 a\n/p?id=1 b\n/p?id=1 a\n",
		"gzip":              compress("\ufeff7\n9\n7\n"),
		"joined gzip":       compress("7\n9\n") + compress("7\n"),
	} {
		got, err := Read(iotest.OneByteReader(strings.NewReader(text)), "")
		require.NoError(t, err, name)
		assert.Equal(t, &Trace{Requests: []int32{0, 1, 0}, Keys: 2}, got, name)
	}
}

func TestBadTracesAreExplained(t *testing.T) {
	whole := compress("7\n9\n7\n")
	for text, want := range map[string]string{
		"":                                   "no keys",
		" \n\n":                              "no keys",
		"7\r\n9\r\nPK\x03\x04":               "line 3 holds the control byte 0x03",
		"7\x00\n\x00":                        "UTF-16 with a byte-order mark",
		strings.Repeat("7", lines.MaxLine+1): "line 1 is longer",
		whole[:len(whole)-4]:                 "cut short",
		whole[:len(whole)-1] + "\x01":        "checksum",
		"\x1f\x8b":                           "damaged",
	} {
		_, err := Read(strings.NewReader(text), "")
		assert.ErrorContains(t, err, want)
	}
}

func TestKeysShareProductsOnlyWhenTheyMust(t *testing.T) {
	trace := &Trace{Requests: []int32{0, 1, 2}, Keys: 3}
	assert.EqualValues(t, 30, trace.ProductID(2, []int64{10, 20, 30}))
	assert.EqualValues(t, 10, trace.ProductID(2, []int64{10, 20}))
	assert.EqualValues(t, 20, trace.ProductID(4, []int64{10, 20, 30}), "the trace starts over")
}

func TestAHeadingAboveNumbersGetsAWarning(t *testing.T) {
	got, err := Read(strings.NewReader("\nproduct_id\n0\n1\n2\n3\n4\n5\n6\n7\n8\n9\n"), "")
	require.NoError(t, err)
	assert.Contains(t, got.Warning, "line 2")
	assert.Equal(t, 11, got.Keys)
}
