package remote

import (
	"encoding/binary"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const header = "1 7 5 5 60000 "

func seal(t testing.TB, f *Format[string], v Value[string]) string {
	sealed, _, err := f.Seal("k", v)
	require.NoError(t, err)
	return header + string(sealed)
}

var samples = []Value[string]{
	{},
	{NotFound: true},
	{Value: "a b", Tags: []string{"", "x y", "\xff,"}},
	{Value: strings.Repeat("long ", 100)},
}

func TestValuesSurviveTheEnvelope(t *testing.T) {
	writer, reader := NewFormat(Raw[string](), 100), NewFormat(Raw[string](), 0)
	for _, v := range samples {
		envelope := seal(t, writer, v)
		assert.Less(t, len(envelope), 100)
		got, err := reader.Open("k", envelope)
		require.NoError(t, err)
		v.Version, v.Life, v.Bytes = 5, got.Life, len(v.Value)
		assert.Equal(t, v, got)
	}
}

func TestAnyDamageToTheSealedPartIsNoticed(t *testing.T) {
	f := NewFormat(Raw[string](), 100)
	for _, v := range samples {
		envelope := seal(t, f, v)
		_, err := f.Open("other key", envelope)
		require.Error(t, err)
		for i := len(header); i < len(envelope); i++ {
			flipped := []byte(envelope)
			flipped[i] ^= 1
			for _, damaged := range []string{string(flipped), envelope[:i]} {
				_, err := f.Open("k", damaged)
				require.Error(t, err, "%q", damaged)
			}
		}
	}
}

// withChecksum completes an envelope, so that what lies behind the check is reached.
func withChecksum(sealed []byte) string {
	return header + string(binary.BigEndian.AppendUint32(sealed[:len(sealed):len(sealed)], checksum("k", sealed)))
}

func TestCompressedValueMayNotExpandPastTheLimit(t *testing.T) {
	f := NewFormat(Raw[string](), 1)
	encoder, err := f.encoder()
	require.NoError(t, err)
	_, err = f.Open("k", withChecksum(encoder.EncodeAll(make([]byte, MaxValueBytes), []byte(" z"))))
	require.NoError(t, err)
	_, err = f.Open("k", withChecksum(encoder.EncodeAll(make([]byte, MaxValueBytes+1), []byte(" z"))))
	require.ErrorContains(t, err, "exceeds")
}

func FuzzOpen(f *testing.F) {
	format := NewFormat(Raw[string](), 100)
	for _, v := range samples {
		envelope := seal(f, format, v)
		f.Add([]byte(envelope))
		f.Add([]byte(envelope[len(header) : len(envelope)-4]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, envelope := range []string{string(data), withChecksum(data)} {
			v, err := format.Open("k", envelope)
			if err != nil {
				continue
			}
			again, err := format.Open("k", seal(t, format, v))
			require.NoError(t, err)
			again.Version, again.Life = v.Version, v.Life
			require.Equal(t, v, again)
		}
	})
}
