package snapshot

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func written[K comparable, V any](t testing.TB, records ...Record[K, V]) []byte {
	var b bytes.Buffer
	_, err := Write(&b, Origin{}, slices.Values(records))
	require.NoError(t, err)
	return b.Bytes()
}

// framed returns payload as a snapshot of that version.
func framed(t testing.TB, version byte, payload []byte) *bytes.Buffer {
	var b bytes.Buffer
	w, _ := newFrameWriter(&b)
	_, _ = w.Write(payload)
	require.NoError(t, w.end())
	b.Bytes()[len(magic)+1] = version
	return &b
}

func TestReadStopsAtTheEndOfASnapshotOfManyFrames(t *testing.T) {
	records := []Record[string, []byte]{{Key: "\xff", Value: bytes.Repeat([]byte("x"), 3*maxFrame), Expires: time.Hour}, {}}
	stream := bytes.NewBuffer(append(written(t, records...), "more"...))
	_, got, err := Read[string, []byte](stream)
	require.NoError(t, err)
	require.Equal(t, records, got)
	require.Equal(t, "more", stream.String())
}

func TestErrorsNameWhatIsWrong(t *testing.T) {
	good := string(written(t, Record[int, int]{}))
	for want, stream := range map[string]string{
		"cut short":          good[:len(good)-1],
		"other kind of file": `{"a": 1}`,
		"format version 3":   magic + "\x00\x03",
		"checksum":           good[:len(good)-8] + "\x00\x00\x00\x00\x00\x00\x00\x00",
		"[int, string]":      string(written(t, Record[int, string]{})),
	} {
		_, _, err := Read[int, int](strings.NewReader(stream))
		require.ErrorIs(t, err, ErrInvalid)
		require.ErrorContains(t, err, want)
	}
}

// FuzzRead feeds Read each input as it is, and also in valid frames, which gets past the checksums.
func FuzzRead(f *testing.F) {
	type value struct {
		Name  *string
		Parts map[string][]int
		At    time.Time
		Any   []any
	}
	good := written(f, Record[any, value]{Key: "a", Value: value{new("b"), map[string][]int{"c": {1}}, time.Unix(1, 0), []any{1, []string{"d"}}}})
	_, payload, err := readFrames(bytes.NewReader(good))
	require.NoError(f, err)
	f.Add(good)
	f.Add(payload.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, r := range []io.Reader{bytes.NewReader(data), framed(t, 1, data), framed(t, version, data)} {
			_, records, err := Read[any, value](r)
			if err != nil {
				require.ErrorIs(t, err, ErrInvalid)
				require.Empty(t, records)
			}
			for _, record := range records {
				require.NotPanics(t, func() { _ = map[any]bool{record.Key: true} })
			}
		}
	})
}
