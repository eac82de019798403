package remote

import (
	"encoding/json"
	"math"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

type (
	extras struct {
		Meta json.RawMessage `json:"<meta>"`
	}
	folder struct {
		First json.RawMessage
		Name  string
		extras
		Count    json.Number
		Children []*folder
		ByName   map[string]extras
		ByNumber map[int][1]extras
		Last     json.RawMessage
	}
)

func drawFolder(t *rapid.T, depth int) *folder {
	raw := rapid.SampledFrom([]json.RawMessage{nil, []byte(`null`), []byte(`{"First":null,"a":["]\\",{}]}`), []byte(`1`)})
	text := rapid.StringOf(rapid.RuneFrom([]rune(`a"\,:{}[]<`)))
	f := &folder{
		First: raw.Draw(t, "first"), Name: text.Draw(t, "name"), extras: extras{raw.Draw(t, "meta")}, Last: raw.Draw(t, "last"),
		Count: rapid.SampledFrom([]json.Number{"", "0"}).Draw(t, "count"),
	}
	for i := range rapid.IntRange(0, depth).Draw(t, "children") {
		f.Children = append(f.Children, drawFolder(t, depth-1), nil)
		f.ByName = map[string]extras{text.Draw(t, "key"): {raw.Draw(t, "value")}, "b": {}}
		f.ByNumber = map[int][1]extras{-i: {{raw.Draw(t, "value")}}}
	}
	return f
}

func TestNilAndNullRawFieldsBothComeBackFromPlainDecoding(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawFolder(t, 2)
		data, err := JSON[*folder]().Marshal(want)
		require.NoError(t, err)
		var got *folder
		require.NoError(t, json.Unmarshal(data, &got), "as every release decodes it")
		require.Equal(t, want, got)
	})
}

func TestZerosThatComeBackAreWrittenAsEncodingJSONWritesThem(t *testing.T) {
	type zeros struct {
		At   time.Time
		IP   net.IP
		List []int
		Ptr  *json.RawMessage
		Raw  json.RawMessage
	}
	v := zeros{Raw: []byte("null")}
	want, err := json.Marshal(v)
	require.NoError(t, err)
	got, err := JSON[zeros]().Marshal(v)
	require.NoError(t, err)
	assert.Equal(t, string(want), string(got))
}

func TestJSONNamesTheFieldThatItCannotEncode(t *testing.T) {
	type part struct {
		Name  string
		Ratio float64
		At    time.Time
		Raw   json.RawMessage
		Next  *part
	}
	loop := &part{}
	loop.Next = loop
	for want, bad := range map[string]*part{
		"[key][1].Name: ":    {Name: "\xff"},
		"[key][1].Ratio: ":   {Ratio: math.NaN()},
		"[key][1].At: ":      {At: time.Date(10_000, 1, 1, 0, 0, 0, 0, time.UTC)},
		"[key][1].Raw: ":     {Raw: []byte("{")},
		"[key][1].Next.Next": loop,
	} {
		_, err := JSON[map[int][]*part]().Marshal(map[int][]*part{1: {{}, bad}})
		assert.ErrorContains(t, err, want)
	}
}
