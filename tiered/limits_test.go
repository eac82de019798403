package tiered_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func requireError(t *testing.T, c *cache, id int, want error) {
	t.Helper()
	_, err := c.Get(t.Context(), id)
	require.ErrorIs(t, err, want)
}

func TestLoadPastTheConcurrencyLimitGetsTheFallbackUncached(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		c := db.alone(t, func(o *options) {
			o.Loader.MaxConcurrent = 1
			o.Loader.Fallback = func(context.Context, int) (string, error) { return "placeholder", nil }
		})
		g := db.holdNext()
		first := getAsync(t.Context(), c, 1)
		<-g.reached
		start := time.Now()
		expect(t, c, 2, "placeholder", tiered.SourceFallback)
		assert.Equal(t, 100*time.Millisecond, time.Since(start))
		close(g.open)
		require.NoError(t, (<-first).err)
		expect(t, c, 2, "two", tiered.SourceDatabase)

		db.fail(errDatabase)
		requireError(t, c, 3, errDatabase)
	})
}

func TestLoadPastTheRateLimitIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newDatabase().alone(t, func(o *options) { o.Loader.MaxPerSecond = 2 })
		require.NoError(t, c.Warm(t.Context(), []int{1, 2}))
		requireError(t, c, 3, tiered.ErrOverloaded)
		requireValue(t, c, 1, "one")
		time.Sleep(time.Second / 2)
		requireValue(t, c, 3, "three")
		assert.EqualValues(t, 1, c.Stats().Overloads)
	})
}

func TestBreakerOpensOnFailuresButNotOnMissingRows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		c := db.alone(t, func(o *options) { o.Loader.BreakAfter = 2 })
		for id := 10; id < 15; id++ {
			requireError(t, c, id, tiered.ErrNotFound)
		}
		db.fail(errDatabase)
		requireError(t, c, 1, errDatabase)
		requireError(t, c, 1, errDatabase)
		db.fail(nil)
		requireError(t, c, 1, tiered.ErrOverloaded)
		assert.True(t, c.Stats().BreakerOpen && c.Health().Degraded)
		time.Sleep(6 * time.Second)
		assert.False(t, c.Stats().BreakerOpen || c.Health().Degraded)
		requireValue(t, c, 1, "one")
	})
}

// failingAfterExpiry returns a cache whose row 1 has expired, over a database that fails.
func failingAfterExpiry(t *testing.T) *cache {
	db := newDatabase()
	c := db.alone(t, byParity, func(o *options) { o.LocalTTL, o.Loader.StaleOnError = time.Minute, time.Hour })
	requireValue(t, c, 1, "one")
	db.fail(errDatabase)
	time.Sleep(10 * time.Minute)
	return c
}

func TestStaleValueIsMarkedAndBoundedInAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := failingAfterExpiry(t)
		r, err := c.Lookup(t.Context(), 1)
		require.ErrorIs(t, err, tiered.ErrStale)
		require.ErrorIs(t, err, errDatabase)
		assert.Equal(t, tiered.Result[string]{Value: "one", Source: tiered.SourceStale, Age: 10 * time.Minute}, r)

		got, err := c.GetMany(t.Context(), []int{1, 2})
		require.NotErrorIs(t, err, tiered.ErrStale, "key 2 is missing, which matters more")
		assert.Equal(t, map[int]string{1: "one"}, got)

		time.Sleep(52 * time.Minute)
		_, err = c.Get(t.Context(), 1)
		require.ErrorIs(t, err, errDatabase)
		require.NotErrorIs(t, err, tiered.ErrStale)
	})
}

func TestNothingStaleIsServedAfterAKnownWrite(t *testing.T) {
	for _, name := range []string{"Invalidate", "InvalidateTags", "Clear", "Delete"} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c := failingAfterExpiry(t)
				require.NoError(t, everyWrite[name](t.Context(), c))
				v, err := c.Get(t.Context(), 1)
				require.ErrorIs(t, err, errDatabase)
				assert.Empty(t, v)
			})
		})
	}
}
