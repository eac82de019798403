package local

import (
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/require"
)

func TestExpiredEntriesLeaveWithoutBeingTouched(t *testing.T) {
	for _, ttl := range []time.Duration{time.Millisecond, time.Second, time.Hour, 400 * 24 * time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, Options[int, int]{ExpireAfterWrite: ttl})
			fill(c, 0, 3000)
			time.Sleep(ttl - 1)
			require.Equal(t, 3000, c.Len())
			time.Sleep(2 * alarmDelay)
			require.Zero(t, c.Len())
		})
	}
}

func TestTheBackgroundFollowsAnInjectedClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clock fakeClock
		c := newCache(t, Options[int, int]{ExpireAfterWrite: time.Hour, Now: clock.Now})
		c.Set(1, 1)
		time.Sleep(time.Second)
		clock.advance(time.Hour)
		time.Sleep(2 * pollInterval)
		require.Zero(t, c.Len())
	})
}

func TestWritesTooFewForABatchAreEvictedForSoon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, Options[int, int]{MaxEntries: 10_000})
		for _, end := range []int{10_003, 10_006} {
			fill(c, c.Len(), end)
			time.Sleep(2 * alarmDelay)
			require.Equal(t, 10_000, c.Len())
		}
	})
}

func TestCloseStopsTheBackground(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, Options[int, int]{ExpireAfterWrite: time.Second})
		c.Set(1, 1)
		c.Close()
		c.Set(2, 2)
		time.Sleep(time.Hour)
		require.Equal(t, 2, c.Len())
	})
}

func TestACacheDroppedWithoutCloseIsCollected(t *testing.T) {
	c, err := New(Options[int, int]{ExpireAfterWrite: time.Hour})
	require.NoError(t, err)
	c.Set(1, 1)
	ref := weak.Make(c)
	require.Eventually(t, func() bool { runtime.GC(); return ref.Value() == nil }, time.Minute, time.Millisecond)
}
