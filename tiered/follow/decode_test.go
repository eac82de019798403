package follow

import (
	"database/sql"
	"math"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// decodeAs decodes columns of one type, where "NULL" stands for NULL.
func decodeAs(t *testing.T, like any, column dblog.Type, data ...string) (any, error) {
	var packed []byte
	var types []dblog.Type
	for _, text := range data {
		v := dblog.Value{State: dblog.Present, Data: []byte(text)}
		if text == "NULL" {
			v = dblog.Value{State: dblog.Null}
		}
		packed, types = appendColumn(packed, v), append(types, column)
	}
	d, err := newDecoder(reflect.TypeOf(like), make([]string, len(data)), types)
	require.NoError(t, err)
	got, err := d.decode(string(packed))
	if err != nil {
		return nil, err
	}
	return reflect.ValueOf(got).Elem().Interface(), nil
}

func TestColumnsAreDecodedIntoEachKindOfKey(t *testing.T) {
	type (
		slug string
		pair struct {
			shop int32
			SKU  slug
		}
	)
	uuid, long := [16]byte{0: 0xab, 14: 1}, strings.Repeat("x", 300)
	for _, c := range []struct {
		want   any
		column dblog.Type
		data   []string
	}{
		{uint64(math.MaxUint64), dblog.Integer, []string{"18446744073709551615"}},
		{int8(-128), dblog.Integer, []string{"-128"}},
		{0, dblog.Integer, []string{"NULL"}},
		{true, dblog.Other, []string{"t"}},
		{slug(""), dblog.Text, []string{""}},
		{long, dblog.Text, []string{long}},
		{uuid, dblog.Binary, []string{string(uuid[:])}},
		{uuid, dblog.UUID, []string{"ab000000-0000-0000-0000-000000000100"}},
		{uuid, dblog.Text, []string{"AB000000000000000000000000000100"}},
		{[]byte{0, 1}, dblog.Binary, []string{"\x00\x01"}},
		{time.Date(2024, 2, 29, 0, 0, 0, 0, time.UTC), dblog.Time, []string{"2024-02-29"}},
		{time.Date(2024, 2, 29, 1, 2, 3, 4000, time.UTC), dblog.Time, []string{"2024-02-29 01:02:03.000004"}},
		{netip.MustParseAddr("10.0.0.1"), dblog.Other, []string{"10.0.0.1"}},
		{sql.NullInt64{Int64: 7, Valid: true}, dblog.Integer, []string{"7"}},
		{sql.NullString{}, dblog.Text, []string{"NULL"}},
		{new(7), dblog.Integer, []string{"7"}},
		{(*int)(nil), dblog.Integer, []string{"NULL"}},
		{pair{3, "4"}, dblog.Integer, []string{"3", "4"}},
		{pair{0, "4"}, dblog.Integer, []string{"NULL", "4"}},
		{struct{ id int }{5}, dblog.Integer, []string{"5"}},
	} {
		got, err := decodeAs(t, c.want, c.column, c.data...)
		assert.NoError(t, err)
		assert.Equal(t, c.want, got)
	}
}

func TestValueThatDoesNotFitIsAnErrorAndNotAnotherKey(t *testing.T) {
	for _, c := range []struct {
		like   any
		column dblog.Type
		data   string
	}{
		{int8(0), dblog.Integer, "128"},
		{uint(0), dblog.Integer, "-1"},
		{0, dblog.Other, "1.5"},
		{[16]byte{}, dblog.Binary, "fifteen bytes.."},
		{time.Time{}, dblog.Time, "infinity"},
	} {
		_, err := decodeAs(t, c.like, c.column, c.data)
		assert.ErrorContains(t, err, "does not fit")
	}
}
