package idlist

import (
	"math"
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"
)

type pair struct{ Shop, Item int }

func TestIDsKeepTheirFormatAndComeBack(t *testing.T) {
	for _, c := range []struct {
		ids           any
		stored, shown string
	}{
		{[]int8{3, 1, -128}, "ids1i\x03\x06\x03\x81\x02", `[3,1,-128]`},
		{[]uint64{math.MaxUint64, 1}, "ids1u\x02\x01\x04", `[18446744073709551615,1]`},
		{[]string{"", "a\xff"}, "ids1s\x02\x00\x02a\xff", `["","a\ufffd"]`},
		{[][2]byte{{1, 0}, {0, 255}}, "ids1b\x02\x02\x01\x00\x00\xff", `["0100","00ff"]`},
		{[]pair{{1, 2}}, "ids1j\x01" + `[{"Shop":1,"Item":2}]`, `[{"Shop":1,"Item":2}]`},
	} {
		data, err := Encode(reflect.ValueOf(c.ids))
		require.NoError(t, err)
		require.Equal(t, c.stored, string(data))

		back := reflect.New(reflect.TypeOf(c.ids))
		_, err = Decode(data, back)
		require.NoError(t, err)
		require.Equal(t, c.ids, back.Elem().Interface())
		shown, ok := JSON(data)
		require.True(t, ok)
		require.Equal(t, c.shown, string(shown))

		for cut := range data {
			_, err = Decode(data[:cut], back)
			require.Error(t, err, "%q", data[:cut])
		}
	}
}

func TestARefusalKeepsItsCount(t *testing.T) {
	require.Equal(t, "ids1!\xac\x02", string(Refusal(300)))
	count, err := Decode(Refusal(300), reflect.ValueOf(new([]int)))
	require.NoError(t, err)
	require.Equal(t, 300, count)
}

func FuzzDecodeTakesNoMoreIDsThanBytes(f *testing.F) {
	f.Add([]byte("ids1s\x02\x00\x02a\xff"))
	f.Add([]byte("ids1b\xff\xff\xff\xff\x0f\x02"))
	f.Fuzz(func(t *testing.T, data []byte) {
		JSON(data)
		for _, ids := range []any{new([]int), new([]string), new([][2]byte), new([]pair)} {
			_, _ = Decode(data, reflect.ValueOf(ids))
			require.LessOrEqual(t, reflect.ValueOf(ids).Elem().Len(), len(data))
		}
	})
}
