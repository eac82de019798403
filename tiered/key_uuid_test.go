package tiered_test

import (
	"context"
	"database/sql/driver"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// A uuid is like those of google/uuid and gofrs/uuid.
type uuid [16]byte

func (u uuid) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", u[:4], u[4:6], u[6:8], u[8:10], u[10:])
}

func (u uuid) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

// A uuidColumn is like pgtype.UUID.
type uuidColumn struct {
	Bytes [16]byte
	Valid bool
}

func (c uuidColumn) Value() (driver.Value, error) { return c.String(), nil }

func (c uuidColumn) String() string {
	if !c.Valid {
		return ""
	}
	return uuid(c.Bytes).String()
}

type ulid [16]byte

func (ulid) MarshalText() ([]byte, error) { return []byte("01ARZ3NDEKTSV4RRFFQ69G5FAV"), nil }

const someUUIDText = "f47ac10b-58cc-4372-a567-0e02b2c3d479"

var someUUID = uuid{0xf4, 0x7a, 0xc1, 0x0b, 0x58, 0xcc, 0x43, 0x72, 0xa5, 0x67, 0x0e, 0x02, 0xb2, 0xc3, 0xd4, 0x79}

func loadOne[K comparable](context.Context, K) (int, error) { return 1, nil }

func requireName[K comparable](t *testing.T, key K, name string) {
	t.Helper()
	s := site{redis: miniredis.RunT(t)}
	c := open(t, tiered.Options[K, int]{Redis: s.client(t), MaxStaleness: time.Minute, Load: loadOne[K]})
	readOften(t, c, key, 1)
	assert.Equal(t, []K{key}, slices.Collect(c.Keys()))
	keys := s.redis.Keys()
	assert.True(t, slices.ContainsFunc(keys, func(k string) bool { return strings.HasSuffix(k, "}:version:"+name) }), "%T: %q", key, keys)
}

func TestByteArraysNameThemselves(t *testing.T) {
	type flagged struct {
		Valid bool
		ID    uuid
	}
	requireName(t, someUUID, someUUIDText)
	requireName(t, [16]byte(someUUID), someUUIDText)
	requireName(t, struct{ uuid }{someUUID}, someUUIDText)
	requireName(t, uuidColumn{someUUID, true}, someUUIDText)
	requireName(t, uuidColumn{}, "")
	requireName(t, flagged{true, someUUID}, someUUIDText)
	requireName(t, flagged{false, someUUID}, "invalid:"+someUUIDText)
	requireName(t, [3]byte{0, 0xab, 1}, "00ab01")
}

func requireKeyFunc[K comparable](t *testing.T) {
	t.Helper()
	_, err := tiered.New(tiered.Options[K, int]{Name: "test", Load: loadOne[K]})
	assert.ErrorContains(t, err, fmt.Sprintf("Options.Key is required for keys of type %T", *new(K)))
}

func TestTypesWithNoSureNameNeedAKeyFunction(t *testing.T) {
	requireKeyFunc[ulid](t)
	requireKeyFunc[time.Time](t)
	requireKeyFunc[*uuid](t)
	requireKeyFunc[[2]uuid](t)
	requireKeyFunc[[16]int8](t)
	requireKeyFunc[struct{ tenant, user uuid }](t)
	requireKeyFunc[struct {
		uuid
		draft bool
	}](t)
}

func keepsValuesWithout[K comparable](t *testing.T, name func(K) string, key K) {
	s := site{redis: miniredis.RunT(t)}
	o := tiered.Options[K, int]{Redis: s.client(t), MaxStaleness: time.Minute, Load: loadOne[K], Key: name}
	readOften(t, open(t, o), key, 1)
	o.Key = nil
	r, err := open(t, o).Lookup(t.Context(), key)
	require.NoError(t, err)
	assert.Equal(t, tiered.SourceRedis, r.Source)
}

func TestDroppingAUUIDsKeyFunctionKeepsItsValues(t *testing.T) {
	keepsValuesWithout(t, uuid.String, someUUID)
	keepsValuesWithout(t, uuidColumn.String, uuidColumn{someUUID, true})
}

func TestUUIDIsInvalidatedAcrossNodes(t *testing.T) {
	invalidatesAcrossNodes(t, nil, someUUID, uuid{}, uuid{15: 1})
}
