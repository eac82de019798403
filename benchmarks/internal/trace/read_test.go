package trace

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func zipped(t *testing.T, text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := w.Write([]byte(text))
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return b.String()
}

func TestEverySpellingOfATraceReadsTheSame(t *testing.T) {
	for _, text := range []string{
		"a\nb\na", "a\r\nb\r\na\r\n", "a\rb\ra\r", "\xef\xbb\xbfa\n\n b\t\na \n",
		"\xff\xfea\x00\n\x00b\x00\n\x00a\x00", zipped(t, "a\nb\na\n"),
	} {
		got, err := Read("name", strings.NewReader(text))
		require.NoError(t, err)
		require.Equal(t, Trace{"name", []int32{0, 1, 0}, 2}, got, "%q", text)
	}
}

func TestWhatIsNoTraceIsRefused(t *testing.T) {
	for want, text := range map[string]string{
		"no keys":            "\n\n",
		"line 2 is not text": "a\nb\x00\n",
		"unexpected EOF":     zipped(t, "a\nb\n")[:20],
	} {
		_, err := Read("name", strings.NewReader(text))
		require.ErrorContains(t, err, want)
	}
}

func TestAFolderGivesItsTracesAndNotItsNotes(t *testing.T) {
	dir := t.TempDir()
	_, err := Load(dir)
	require.ErrorContains(t, err, "holds no trace")
	for name, text := range map[string]string{"a.txt.gz": zipped(t, "1"), "b": "1", "README.md": "x", ".hidden": "x"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	traces, err := Load(dir)
	require.NoError(t, err)
	require.Equal(t, []Trace{{"a", []int32{0}, 1}, {"b", []int32{0}, 1}}, traces)
}
