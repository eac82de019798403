package local

import (
	"context"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAWriteIsSeenAtOnce(t *testing.T) {
	c := newCache(t, Options[string, int]{})
	_, ok := c.Get("a")
	require.False(t, ok)
	for value := range 3 {
		c.Set("a", value)
		got, ok := c.Get("a")
		require.True(t, ok)
		require.Equal(t, value, got)
		require.Equal(t, 1, c.Len())
	}
	c.Delete("a")
	requireAbsent(t, c, "a")
	require.Zero(t, c.Len())
}

func TestAHitAllocatesNothing(t *testing.T) {
	load := func(context.Context, string) (int, error) { return 0, nil }
	for name, opts := range map[string]Options[string, int]{
		"plain":   {MaxEntries: 100},
		"write":   {MaxEntries: 100, ExpireAfterWrite: time.Hour},
		"access":  {ExpireAfterAccess: time.Hour},
		"refresh": {RefreshAfterWrite: time.Hour, Load: load},
	} {
		c := newCache(t, opts)
		c.Set("a", 1)
		c.Close() // so that no background pass is counted
		require.Zero(t, testing.AllocsPerRun(10, func() {
			hit(c, "a", 1000)
			c.Peek("a")
			_, _ = c.GetOrLoad(t.Context(), "a")
		}), name)
	}
}

func TestReadsAndWritesWithoutExpiryLeaveTheClockAlone(t *testing.T) {
	readings := 0
	c := newCache(t, Options[int, int]{MaxEntries: 10, Now: func() time.Time { readings++; return time.Time{} }})
	c.Close()
	readings = 0
	fill(c, 0, 100)
	hit(c, 99, 1000)
	c.Set(99, 0)
	c.Delete(99)
	require.Zero(t, readings)
}

func TestGetWaitsForNoLock(t *testing.T) {
	c := newCache(t, Options[int, int]{MaxEntries: 100, ExpireAfterAccess: time.Hour})
	c.Set(1, 1)
	c.upkeep.mu.Lock()
	c.shard(c.hash(1)).mu.Lock()
	hit(c, 1, 1000)
	c.shard(c.hash(1)).mu.Unlock()
	c.upkeep.mu.Unlock()
	require.EqualValues(t, 1000, c.Stats().Hits)
}

func TestPeekHasNoEffects(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Options[int, int]{ExpireAfterAccess: time.Minute, Now: clock.Now})
	c.Set(1, 1)
	clock.advance(time.Second)
	requireValue(t, c, 1, 1)
	requireAbsent(t, c, 2)
	requireTTL(t, c, 1, 59*time.Second)
	require.Equal(t, 1, c.Frequency(1))
	require.Zero(t, c.Stats())
}

func TestKeysThatDoNotEqualThemselvesStayWithinTheBound(t *testing.T) {
	c := newCache(t, Options[float64, int]{MaxEntries: 10, Load: func(context.Context, float64) (int, error) { return 7, nil }})
	for range 100 {
		c.Set(math.NaN(), 1)
		value, err := c.GetOrLoad(t.Context(), math.NaN())
		require.NoError(t, err)
		require.Equal(t, 7, value)
	}
	c.CleanUp()
	require.Equal(t, 10, c.Len())
	for s := range c.usedShards {
		s.mu.Lock()
		require.Zero(t, s.flights.Len())
		s.mu.Unlock()
	}
}

func TestAClosedCacheStillKeepsItsBound(t *testing.T) {
	c := newCache(t, Options[int, int]{MaxEntries: 100})
	c.Close()
	c.Close()
	fill(c, 0, 1000)
	requireValue(t, c, 999, 999)
	require.Equal(t, 100, c.Len())
}
