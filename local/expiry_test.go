package local

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAnExpiredValueIsNeverReturnedEvenWithNoUpkeep(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Options[int, int]{ExpireAfterWrite: time.Minute, Now: clock.Now})
	c.Close()
	c.Set(1, 1)
	clock.advance(time.Minute - 1)
	_, ok := c.Get(1)
	require.True(t, ok)

	clock.advance(1)
	value, ok := c.Get(1)
	require.False(t, ok)
	require.Zero(t, value)
	requireAbsent(t, c, 1)
	require.Empty(t, keysOf(c.All()))
	require.Empty(t, keysOf(c.Hottest()))
	_, stored, _ := c.SetIfAbsent(1, 2)
	require.True(t, stored)
}

func TestReadsKeepAnEntryAliveUpToItsWriteLimit(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Options[int, int]{ExpireAfterAccess: 2 * time.Second, ExpireAfterWrite: 5 * time.Second, Now: clock.Now})
	fill(c, 1, 3)
	for range 4 {
		clock.advance(time.Second)
		c.Get(1)
		c.CleanUp()
	}
	requireAbsent(t, c, 2)
	requireTTL(t, c, 1, time.Second)
}

func TestAnEntrysOwnTTLReplacesTheDefault(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Options[int, int]{ExpireAfterWrite: time.Minute, Now: clock.Now})
	for _, ttl := range []time.Duration{time.Hour, Forever, time.Second} {
		require.NoError(t, c.SetWithTTL(1, 1, ttl))
		requireTTL(t, c, 1, ttl)
		c.CleanUp()
	}
	clock.advance(time.Second)
	c.CleanUp()
	require.Zero(t, c.Len())
}

func TestExpiryFunctionsSetTheLifetime(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Options[int, time.Duration]{Now: clock.Now, Expiry: Expiry[int, time.Duration]{
		Create: func(_ int, value time.Duration) time.Duration { return value },
		Update: func(_ int, value, remaining time.Duration) time.Duration { return remaining + value },
		Read:   func(_ int, _, remaining time.Duration) time.Duration { return min(remaining/2, time.Minute) },
	}})
	c.Set(1, 10*time.Second)
	clock.advance(time.Second)
	c.Set(1, 3*time.Second)
	requireTTL(t, c, 1, 12*time.Second)
	c.Get(1)
	requireTTL(t, c, 1, 6*time.Second)

	c.Set(2, 0)
	requireAbsent(t, c, 2)

	c.Set(3, Forever)
	c.CleanUp()
	c.Get(3)
	clock.advance(time.Minute)
	c.CleanUp()
	require.Zero(t, c.Len())
}

func TestAClockThatStepsBackLosesNoTimer(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Options[int, int]{ExpireAfterWrite: time.Minute, Now: clock.Now})
	clock.advance(time.Hour)
	c.Set(1, 1)
	c.CleanUp()
	clock.advance(-2 * time.Hour)
	c.Set(2, 2)
	c.CleanUp()
	requireValue(t, c, 2, 2)
	clock.advance(time.Minute)
	c.CleanUp()
	require.Equal(t, 1, c.Len())
}
