package local

import (
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnUpdateIsLikeAnyOtherWrite(t *testing.T) {
	t.Run("number", func(t *testing.T) { testUpdates(t, func(n int) int { return n }) })
	t.Run("pointer", func(t *testing.T) { testUpdates(t, func(n int) *int { return &n }) })
	t.Run("map", func(t *testing.T) { testUpdates(t, func(n int) map[int]bool { return map[int]bool{n: true} }) })
	t.Run("string", func(t *testing.T) { testUpdates(t, strconv.Itoa) })
	t.Run("small", func(t *testing.T) { testUpdates(t, func(n int) int8 { return int8(n) }) })
}

func testUpdates[V any](t *testing.T, value func(int) V) {
	var clock fakeClock
	c := newCache(t, Options[string, V]{ExpireAfterWrite: time.Minute, Now: clock.Now})
	set := func(n int) {
		t.Helper()
		c.Set("k", value(n))
		got, _ := c.Get("k")
		require.Equal(t, value(n), got)
		ttl, _ := c.TTL("k")
		require.Equal(t, time.Minute, ttl)
	}

	set(1)
	clock.advance(59 * time.Second)
	set(2)
	clock.advance(59 * time.Second)
	c.CleanUp()
	require.Equal(t, 1, c.Len(), "the first value's timer must not remove the second")

	for _, own := range []time.Duration{time.Second, time.Hour, Forever} {
		require.NoError(t, c.SetWithTTL("k", value(3), own))
		set(4)
	}
	clock.advance(-time.Second)
	set(5)

	clock.advance(time.Minute)
	set(6)
	require.EqualValues(t, 1, c.Stats().Expirations)
	clock.advance(time.Minute)
	c.CleanUp()
	require.Zero(t, c.Len())
}

func TestAnUpdateOfOneWordAllocatesNothing(t *testing.T) {
	c, value := newCache(t, Options[string, *int]{MaxEntries: 10, ExpireAfterWrite: time.Hour}), new(int)
	c.Set("k", value)
	assert.Zero(t, testing.AllocsPerRun(1000, func() { c.Set("k", value) }))
}

// Each value is the time at which it was written, and the clock moves only between writes.
func TestAValueIsNeverReadWithALaterOnesDeadline(t *testing.T) {
	const ttl, writes = 3, 50_000
	var clock fakeClock
	var done atomic.Bool
	c := newCache(t, Options[int, int64]{ExpireAfterWrite: ttl, Now: clock.Now})
	parallel(3, func(g int) {
		if g == 0 {
			for i := range writes {
				c.Set(0, clock.elapsed.Add(int64(1+i%(ttl+1))))
			}
			done.Store(true)
		}
		for !done.Load() {
			now := clock.elapsed.Load()
			if writtenAt, ok := c.Get(0); ok && now >= writtenAt+ttl {
				t.Errorf("at %d, a read gave the value from %d", now, writtenAt)
				return
			}
		}
	})
}

func TestUpdatesOfLargerValuesLoseNoComputedOne(t *testing.T) {
	c := newCache(t, Options[int, [2]int]{})
	parallel(2, func(g int) {
		for i := range 20_000 {
			if g == 0 {
				c.Set(0, [2]int{i, 0})
				if got, _ := c.Get(0); got[0] != i {
					t.Errorf("Set wrote %d, and a Compute put %d back", i, got[0])
					return
				}
			} else {
				_, _, _ = c.Compute(0, func(old [2]int, _ bool) ([2]int, Action) { return [2]int{old[0], i}, Store })
			}
		}
	})
}
