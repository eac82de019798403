package tiered_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func inspect(t *testing.T, c *cache, id int) tiered.Inspection[int, string] {
	t.Helper()
	found, err := c.Inspect(t.Context(), id)
	require.NoError(t, err)
	return found[0]
}

func TestTTLsAreJitteredAndChangeable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newDatabase().alone(t)
		require.NoError(t, c.SetTTL(100*time.Second, 0))
		ttls := map[time.Duration]bool{}
		for id := range 20 {
			require.NoError(t, c.Set(t.Context(), id, "v"))
			ttl := inspect(t, c, id).Local.TTL
			assert.InDelta(t, 95*time.Second, ttl, float64(5*time.Second))
			ttls[ttl] = true
		}
		assert.Greater(t, len(ttls), 10)
		time.Sleep(131 * time.Second)
		assert.Zero(t, c.Stats().Entries, "the sweep removes expired entries")
		require.Error(t, c.SetTTL(-1, 0))
	})
}

func TestValueChoosesItsTTL(t *testing.T) {
	s := newSite(t)
	tweak := func(o *options) {
		o.Values.TTL = func(id int, _ string) time.Duration {
			return map[int]time.Duration{1: 2 * time.Minute, 2: tiered.NoCache}[id]
		}
	}
	a, b := s.node(t, tweak), s.node(t, tweak)
	require.NoError(t, a.Warm(t.Context(), []int{1, 2, 3}))
	assert.LessOrEqual(t, inspect(t, a, 1).Redis.TTL, 2*time.Minute)
	assert.Equal(t, tiered.Inspection[int, string]{Key: 2}, inspect(t, a, 2))
	assert.Greater(t, inspect(t, a, 3).Redis.TTL, 50*time.Minute)

	s.redis.FastForward(time.Minute)
	expect(t, b, 1, "one", tiered.SourceRedis)
	assert.LessOrEqual(t, inspect(t, b, 1).Local.TTL, time.Minute, "a local entry never outlives its copy in Redis")
}

func TestHotKeysAreListedAndGetTheirOwnTTL(t *testing.T) {
	for _, hotTTL := range []time.Duration{time.Minute, 10 * time.Hour} {
		t.Run(hotTTL.String(), func(t *testing.T) {
			s := newSite(t)
			c := s.node(t, func(o *options) { o.Values.HotTTL = hotTTL })
			require.NoError(t, c.Warm(t.Context(), []int{1, 2, 3}))
			for range 1000 {
				requireValue(t, c, 2, "two")
			}
			require.Equal(t, []int{2}, c.HotKeys(10))
			assert.Empty(t, c.HotKeys(0))

			require.NoError(t, c.Clear(t.Context()))
			require.NoError(t, c.Warm(t.Context(), []int{1, 2}))
			assert.InEpsilon(t, hotTTL, inspect(t, c, 2).Redis.TTL, 0.11)
			assert.InEpsilon(t, hotTTL, inspect(t, c, 2).Local.TTL, 0.5)
			assert.InEpsilon(t, time.Hour, inspect(t, c, 1).Redis.TTL, 0.11)
		})
	}
}

func TestValueThatCannotBeCachedIsStillReturned(t *testing.T) {
	for name, test := range map[string]struct {
		value string
		tweak func(*options)
	}{
		"too large": {strings.Repeat("x", tiered.MaxValueBytes+1), func(o *options) { o.Values.Codec = tiered.Raw[string]() }},
		"not UTF-8": {"\xff", func(*options) {}},
		"too many tags": {"v", func(o *options) {
			o.Values.Tags = func(int, string) []string { return make([]string, tiered.MaxTags+1) }
		}},
		"TTL panics": {"v", func(o *options) { o.Values.TTL = func(int, string) time.Duration { panic("boom") } }},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.set(1, test.value)
			c := s.node(t, test.tweak)
			v, err := c.Get(t.Context(), 1)
			require.NoError(t, err)
			assert.True(t, v == test.value)
			assert.EqualValues(t, 1, c.Stats().Uncacheable)
			assert.False(t, inspect(t, c, 1).Redis.Cached)
			assert.False(t, s.redis.Exists("test:{3560}:lease:1"))
		})
	}
}

func TestCloneIsolatesCallers(t *testing.T) {
	ctx := t.Context()
	c := open(t, tiered.Options[int, []int]{
		Load:   func(context.Context, int) ([]int, error) { return []int{1}, nil },
		Values: tiered.ValueOptions[int, []int]{Clone: slices.Clone[[]int]},
	})
	written := []int{1}
	require.NoError(t, c.Set(ctx, 2, written))
	written[0] = 9
	for range 2 {
		one, err := c.Get(ctx, 1)
		require.NoError(t, err)
		many, err := c.GetMany(ctx, []int{1, 2})
		require.NoError(t, err)
		for _, v := range [][]int{one, many[1], many[2]} {
			require.Equal(t, []int{1}, v)
			v[0] = 9
		}
	}
}

func TestLocalTierIsBoundedByBytesAndResizable(t *testing.T) {
	bothWays(t, func(t *testing.T, _ *database, open func(...func(*options)) *cache) {
		c := open(func(o *options) { o.MaxBytes = 1 << 20 })
		for id := range 10 {
			require.NoError(t, c.Set(t.Context(), id, strings.Repeat("x", 10_000)))
		}
		assert.InDelta(t, 105_000, c.Stats().Bytes, 5_000)
		require.NoError(t, c.Resize(35_000))
		assert.Equal(t, 3, c.Stats().Entries)
		require.Error(t, c.Resize(0))
	})
}

func TestKeyThatTurnsHotTakesTheShorterTTL(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		c := db.alone(t, func(o *options) { o.Values.HotTTL = 10 * time.Second })
		requireValue(t, c, 1, "one")
		for range 1000 {
			requireValue(t, c, 2, "two")
		}
		time.Sleep(10 * time.Second)
		expect(t, c, 1, "one", tiered.SourceLocal)
		expect(t, c, 2, "two", tiered.SourceDatabase)
	})
}
