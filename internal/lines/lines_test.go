package lines

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func read(t *testing.T, file string) (all []string, err error) {
	t.Helper()
	r, err := NewReader(iotest.OneByteReader(strings.NewReader(file)))
	require.NoError(t, err)
	for r.Next() {
		all = append(all, r.Text)
	}
	return all, r.Err
}

func packed(t *testing.T, text string) string {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	_, err := w.Write([]byte(text))
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return file.String()
}

func TestEachEncodingGivesTheSameLines(t *testing.T) {
	const littleEndian = "\xff\xfe\xe9\x00\r\x00\n\x00\x3d\xd8\x00\xde"
	for _, file := range []string{
		"é\n😀\n", "\ufeffé\r\n\r\n 😀 \r\n\x1a", "é\r😀",
		littleEndian, "\xfe\xff\x00\xe9\x00\n\xd8\x3d\xde\x00", packed(t, littleEndian),
	} {
		got, err := read(t, file)
		require.NoError(t, err)
		assert.Equal(t, []string{"é", "😀"}, got, "%q", file)
	}
}

func TestHalfACharacterOfUTF16IsMarked(t *testing.T) {
	got, err := read(t, "\xff\xfe\x3d\xd8a\x00\n\x00b")
	require.NoError(t, err)
	assert.Equal(t, []string{"\ufffda", "\ufffd"}, got)
}

func TestAFileThatIsCutShortIsAnError(t *testing.T) {
	for _, text := range []string{"1", "1\n2\n", "\xff\xfe1\x00\n\x00"} {
		file := packed(t, text)
		_, err := read(t, file[:len(file)-4])
		assert.ErrorContains(t, err, "cut short", "%q", text)
	}
}
