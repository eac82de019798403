package tiered_test

import (
	"context"
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

type priceKey struct {
	product  int64
	currency string
}

func (k priceKey) name() string { return fmt.Sprintf("%d:%q", k.product, strings.ToUpper(k.currency)) }

// echo returns a cache whose values are the names of their keys.
func echo[K comparable](t *testing.T, name func(K) string) *tiered.Cache[K, string] {
	return open(t, tiered.Options[K, string]{Key: name, Load: func(_ context.Context, k K) (string, error) { return name(k), nil }})
}

// readOften reads a key until its name would be remembered, and once more.
func readOften[K comparable, V any](t *testing.T, c *tiered.Cache[K, V], key K, want V) {
	t.Helper()
	for range 3 {
		got, err := c.Get(t.Context(), key)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func hitAllocations[K comparable](t *testing.T, name func(K) string, key func(int) K) float64 {
	c := open(t, tiered.Options[K, int]{Key: name, Load: func(context.Context, K) (int, error) { return 1, nil }})
	ctx, keys := t.Context(), make([]K, 3000)
	for i := range keys {
		keys[i] = key(i)
	}
	require.NoError(t, c.Warm(ctx, keys))
	const runs = 10
	allocations := testing.AllocsPerRun(runs, func() {
		for _, key := range keys {
			_, _ = c.Get(ctx, key)
		}
	})
	require.EqualValues(t, (runs+1)*len(keys), c.Stats().LocalHits)
	return allocations
}

func TestHitOnANamedKeyAllocatesNothing(t *testing.T) {
	type day struct{ at time.Time }
	assert.Zero(t, hitAllocations(t, priceKey.name, func(i int) priceKey { return priceKey{int64(i), "eur"} }))
	assert.Zero(t, hitAllocations(t, nil, func(i int) uuid { return uuid{0: byte(i), 15: byte(i >> 8)} }))
	assert.Zero(t, hitAllocations(t, func(d day) string { return d.at.String() }, func(i int) day { return day{time.Unix(int64(i), 0)} }))
}

func sharesOneEntry[K comparable](t *testing.T, name func(K) string, a, b K) {
	var loads atomic.Int64
	c := open(t, tiered.Options[K, int64]{Key: name, Load: func(context.Context, K) (int64, error) { return loads.Add(1), nil }})
	for i, written := range []K{a, b, a} {
		readOften(t, c, a, int64(i+1))
		readOften(t, c, b, int64(i+1))
		require.NoError(t, c.Invalidate(t.Context(), written))
	}
}

func TestKeysWithOneNameAreOneKey(t *testing.T) {
	at := time.Unix(1e9, 0)
	sharesOneEntry(t, priceKey.name, priceKey{1, "eur"}, priceKey{1, "EUR"})
	sharesOneEntry(t, strings.ToLower, "Kettle", "KETTLE")
	sharesOneEntry(t, func(k time.Time) string { return fmt.Sprint(k.Unix()) }, at.UTC(), at.In(time.FixedZone("east", 3600)))
	sharesOneEntry(t, func(k float64) string { return fmt.Sprint(k) }, math.NaN(), -math.NaN())
	sharesOneEntry(t, func(k *int) string { return fmt.Sprint(*k) }, new(1), new(1))
}

func TestEqualKeysWithTwoNamesAreTwoKeys(t *testing.T) {
	c := echo(t, func(k float64) string { return fmt.Sprint(k) })
	readOften(t, c, 0, "0")
	readOften(t, c, math.Copysign(0, -1), "-0")
}

func TestKeyIsNamedByWhatItPointsToNow(t *testing.T) {
	type key struct{ id *int }
	c, id := echo(t, func(k key) string { return fmt.Sprint(*k.id) }), 1
	readOften(t, c, key{&id}, "1")
	id = 2
	readOften(t, c, key{&id}, "2")
}

func TestRefreshDoesNotLoadAKeyWhoseTargetHasChanged(t *testing.T) {
	for _, batches := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			o := tiered.Options[*int, int]{
				Key: func(id *int) string { return fmt.Sprint(*id) }, LocalTTL: 100 * time.Second,
				Load:   func(_ context.Context, id *int) (int, error) { return *id, nil },
				Loader: tiered.LoaderOptions[*int, int]{RefreshAhead: true},
			}
			if batches { // the changed keys have no rows
				o.LoadMany = func(context.Context, []*int) (map[*int]int, error) { return nil, nil }
			}
			c, one, two := open(t, o), 1, 2
			readOften(t, c, &one, 1)
			readOften(t, c, &two, 2)
			one, two = 3, 4
			time.Sleep(85 * time.Second)
			_, err := c.GetMany(t.Context(), []*int{new(1), new(2)})
			require.NoError(t, err)
			synctest.Wait()
			readOften(t, c, new(1), 1)
		})
	}
}

func TestKeyThatCannotBeHashedDoesNotPanic(t *testing.T) {
	type key struct{ filter any }
	c, ids := echo(t, func(k key) string { return fmt.Sprint(k.filter) }), []int{1}
	readOften(t, c, key{ids}, "[1]")
	ids[0] = 2
	readOften(t, c, key{ids}, "[2]")

	_, err := c.GetMany(t.Context(), []key{{1}, {ids}})
	assert.ErrorContains(t, err, `key "[2]" holds a slice`)
	found, err := c.GetMany(t.Context(), []key{{1}, {nil}})
	require.NoError(t, err)
	assert.Equal(t, map[key]string{{1}: "1", {nil}: "<nil>"}, found)
}

func TestHitsByARememberedNameCountAsUses(t *testing.T) {
	c, hot := echo(t, priceKey.name), priceKey{0, "EUR"}
	require.NoError(t, c.Resize(100))
	for i := range 2000 {
		readOften(t, c, hot, hot.name())
		_, err := c.Get(t.Context(), priceKey{int64(i + 1), "EUR"})
		require.NoError(t, err)
	}
	assert.EqualValues(t, 3*2000-1, c.Stats().LocalHits)
	assert.Equal(t, []priceKey{hot}, c.HotKeys(1))
}
