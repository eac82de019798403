package tieredcbor_test

import (
	"database/sql"
	"encoding/json"
	"math"
	"math/big"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredcbor"
)

func check[V any]() error { return tieredcbor.Codec[V]().(interface{ Check() error }).Check() }

// again returns a value that has been through the codec, which must accept its type.
func again[V any](t require.TestingT, v V) V {
	require.NoError(t, check[V]())
	codec := tieredcbor.Codec[V]()
	data, err := codec.Marshal(v)
	require.NoError(t, err)
	require.LessOrEqual(t, len(data), tiered.MaxValueBytes)
	v, err = codec.Unmarshal(data)
	require.NoError(t, err)
	return v
}

type Base struct{ ID uint64 }

type record struct {
	Base
	Name, NAME string
	Small      int8
	Ratio      float32
	Price      *float64
	Bytes      []byte
	Digest     [4]byte
	Lists      [][]string
	ByPair     map[[2]int16]Base
	Optional   sql.NullString
}

func TestAnyRecordComesBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.Make[record]().Draw(t, "record")
		require.Equal(t, want, again(t, want))
	})
}

func TestAwkwardValuesComeBack(t *testing.T) {
	type awkward struct {
		Invalid      string
		Nil, Empty   []int
		NoMap, Map   map[string]int
		Zero         *int
		Never        time.Time
		Addr         netip.Addr // has binary methods
		IP           net.IP     // has text methods
		Huge         *big.Int
		Raw          json.RawMessage
		NegativeZero float64
	}
	want := awkward{
		Invalid: "a\xff\x00", Empty: []int{}, Map: map[string]int{}, Zero: new(0), Addr: netip.MustParseAddr("192.0.2.1"),
		IP: net.ParseIP("2001:db8::1"), Huge: new(big.Int).Lsh(big.NewInt(-3), 200), Raw: json.RawMessage(`{ }`),
		NegativeZero: math.Copysign(0, -1),
	}
	got := again(t, want)
	require.Equal(t, want, got)
	require.True(t, math.Signbit(got.NegativeZero))
	require.True(t, math.IsNaN(again(t, math.NaN())))
	require.Nil(t, again[*awkward](t, nil))
}

func TestTimesKeepTheirNanosecondsAndOffset(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		zone := time.FixedZone("", 60*rapid.IntRange(-14*60, 14*60).Draw(t, "minutes"))
		want := time.Unix(rapid.Int64Range(-6e10, 25e10).Draw(t, "s"), rapid.Int64Range(0, 1e9-1).Draw(t, "ns")).In(zone)
		got := again(t, want)
		require.True(t, want.Equal(got))
		require.Equal(t, want.Format(time.RFC3339Nano), got.Format(time.RFC3339Nano))
	})
}

type tree []tree

func nested(depth int) (t tree) {
	for range depth {
		t = tree{t}
	}
	return t
}

func TestValuesUpToTheCachesLimitDecode(t *testing.T) {
	const most = tiered.MaxValueBytes - 5 // less the header
	require.Equal(t, most, len(again(t, make([]bool, most))))

	wide := map[int32]bool{}
	for i := range int32(200_000) { // past the library's default limit
		wide[i] = true
	}
	require.Equal(t, len(wide), len(again(t, wide)))
	require.Equal(t, nested(10_000), again(t, nested(10_000)))
}

func TestDamagedDataIsAnError(t *testing.T) {
	codec := tieredcbor.Codec[record]()
	data, err := codec.Marshal(record{Name: "kettle"})
	require.NoError(t, err)
	for n := range data {
		_, err := codec.Unmarshal(data[:n])
		require.Error(t, err)
	}
}
