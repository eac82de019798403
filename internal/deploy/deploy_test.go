package deploy

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func naming[K any](key func(K) string) uint32 { return Naming(reflect.TypeFor[K](), key) }

type pair struct{ a, b int }

type chain struct {
	id   int
	next *chain
}

func TestNamingTellsFunctionsApart(t *testing.T) {
	type flags struct{ a, b bool }
	type reordered struct{ b, a int }
	regions := []string{"eu", "us"}
	seen := map[uint32]string{}
	for name, sum := range map[string]uint32{
		"integer":          naming[int](nil),
		"hex":              naming(func(k int) string { return strconv.FormatInt(int64(k), 16) }),
		"padded":           naming(func(k int) string { return fmt.Sprintf("%03d", k) }),
		"string":           naming[string](nil),
		"folded":           naming(strings.ToLower),
		"trimmed":          naming(strings.TrimSpace),
		"shortened":        naming(func(k string) string { return k[:min(len(k), 200)] }),
		"pair":             naming(func(k pair) string { return fmt.Sprint(k.a, k.b) }),
		"fields reordered": naming(func(k reordered) string { return fmt.Sprint(k.b, k.a) }),
		"flags":            naming(func(k flags) string { return fmt.Sprint(k.a, k.b) }),
		"flags swapped":    naming(func(k flags) string { return fmt.Sprint(k.b, k.a) }),
		"table":            naming(func(k pair) string { return fmt.Sprint(regions[k.a], k.b) }),
		"table swapped":    naming(func(k pair) string { return fmt.Sprint(regions[k.b], k.a) }),
		"day":              naming(func(k time.Time) string { return k.Format(time.DateOnly) }),
		"day in UTC":       naming(func(k time.Time) string { return k.UTC().Format(time.DateOnly) }),
		"array":            naming(func(k [16]byte) string { return hex.EncodeToString(k[:]) }),
		"pointer":          naming(func(k *pair) string { return fmt.Sprint(k.a, ":", k.b) }),
		"pointer swapped":  naming(func(k *pair) string { return fmt.Sprint(k.b, ":", k.a) }),
		"recursive":        naming(func(k chain) string { return strconv.Itoa(k.next.id) }),
		"interface":        naming(func(k any) string { return fmt.Sprintf("%T %v", k, k) }),
		"address":          naming(netip.Addr.String),
		"always panics":    naming(func(int) string { panic("no such key") }),
	} {
		assert.NotContains(t, seen, sum, "%s and %s", name, seen[sum])
		seen[sum] = name
	}
}

func TestNamingIsTheSameWhereTheNamesAre(t *testing.T) {
	type reordered struct{ b, a int64 }
	assert.Equal(t, naming[int32](nil), naming[uint64](nil))
	assert.Equal(t, naming[int](nil), naming(strconv.Itoa))
	assert.Equal(t,
		naming(func(k pair) string { return fmt.Sprint(k.a, k.b) }),
		naming(func(k reordered) string { return fmt.Sprint(k.a, k.b) }))
	var kept []*pair
	byAddress := func(k *pair) string { kept = append(kept, k); return fmt.Sprintf("%p", k) }
	first := naming(byAddress)
	assert.Equal(t, first, naming(byAddress))
}

// Stored values carry these, so a change to the probes would empty every cache.
func TestNamingDoesNotChangeBetweenReleases(t *testing.T) {
	type key struct {
		Day  time.Time
		name string
		Rate float64
		On   bool
		ID   [2]uint8
	}
	assert.Equal(t, "F004BB66 05D8C71A 74C23A01", fmt.Sprintf("%08X %08X %08X", naming[int](nil), naming[string](nil),
		naming(func(k key) string { return fmt.Sprint(k.Day.Format(time.RFC3339Nano), k.name, k.Rate, k.On, k.ID) })))
}

func TestOriginSurvivesItsEncoding(t *testing.T) {
	for want, o := range map[string]Origin{
		"F00000000A":             {},
		"F0A0B0CA0A1000":         {Naming: 0x0A0B0CA0, Bound: time.Second},
		"F00000001A10A2":         {Naming: 1, Bound: 10 * time.Millisecond, ReplicaLag: 2 * time.Millisecond},
		"F00000001A1A0A2A30A1":   {Naming: 1, Bound: 1e6, RemoteTTL: 2e6, RaisedTTL: 30e6, OpaqueTTL: true},
		"F00000001A10000A0A1A2A": {Naming: 1, Bound: 10 * time.Second, RemoteTTL: 1e6, RaisedTTL: 2e6},
	} {
		assert.Equal(t, want, o.Encode())
		got, ok := ParseOrigin(want)
		require.True(t, ok, want)
		assert.Equal(t, o, got)
	}
	for _, bad := range []string{"", "F1", "E00000001A", "F0000000GA", "F00000001A1B", "F00000001A99999999999999"} {
		_, ok := ParseOrigin(bad)
		assert.False(t, ok, bad)
	}
}

func TestListingIDFollowsTheProgramTheFunctionAndTheSettings(t *testing.T) {
	id := ListingID(strings.ToLower, 1)
	assert.Equal(t, id, ListingID(strings.ToLower, 1))
	assert.NotEqual(t, id, ListingID(strings.ToUpper, 1))
	assert.NotEqual(t, id, ListingID(strings.ToLower, 2))

	defer func(running func() string) { program = running }(program)
	program = func() string { return "another build" }
	assert.NotEqual(t, id, ListingID(strings.ToLower, 1))
}
