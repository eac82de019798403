package local

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func increment(old int, _ bool) (int, Action) { return old + 1, Store }

func TestComputeLosesNoUpdate(t *testing.T) {
	c := newCache(t, Options[string, int]{})
	parallel(8, func(int) {
		for range 500 {
			_, _, err := c.Compute("n", increment)
			assert.NoError(t, err)
		}
	})
	requireValue(t, c, "n", 4000)
}

func TestSetIfAbsentHasOneWinner(t *testing.T) {
	c := newCache(t, Options[int, int]{})
	var wins atomic.Int32
	parallel(8, func(g int) {
		for key := range 200 {
			actual, stored, err := c.SetIfAbsent(key, g)
			assert.NoError(t, err)
			assert.Equal(t, stored, actual == g)
			if stored {
				wins.Add(1)
			}
		}
	})
	require.EqualValues(t, 200, wins.Load())
}

func TestComputeHoldsUpOnlyWritersOfItsKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, Options[int, int]{})
		c.Set(0, 1)
		_, _, err := c.Compute(0, func(int, bool) (int, Action) {
			go c.Set(0, 3)
			fill(c, 1, 1000)
			c.CleanUp()
			synctest.Wait()
			requireValue(t, c, 0, 1)
			return 2, Store
		})
		require.NoError(t, err)
		synctest.Wait()
		requireValue(t, c, 0, 3)
	})
}

func TestClearDuringComputeWins(t *testing.T) {
	var log removals[int, int]
	c := newCache(t, Options[int, int]{OnRemoval: log.add})
	c.Set(1, 1)
	_, _, err := c.Compute(1, func(old int, _ bool) (int, Action) {
		c.Clear()
		return old + 1, Store
	})
	require.NoError(t, err)
	requireAbsent(t, c, 1)
	require.Equal(t, []removed[int, int]{{1, 1, CauseExplicit}, {1, 2, CauseExplicit}}, log.take())
}

func TestAnEvictionDuringComputeTakesItsResultToo(t *testing.T) {
	c := newCache(t, Options[int, int]{MaxEntries: 1})
	c.Set(1, 1)
	_, _, err := c.Compute(1, func(old int, _ bool) (int, Action) {
		c.Set(2, 2)
		c.CleanUp()
		requireAbsent(t, c, 1)
		return old + 1, Store
	})
	require.NoError(t, err)
	requireAbsent(t, c, 1)
}

func TestAFailedComputeChangesNothing(t *testing.T) {
	c := newCache(t, Options[int, int]{})
	c.Set(1, 1)
	require.Panics(t, func() { _, _, _ = c.Compute(1, func(int, bool) (int, Action) { panic("no") }) })
	_, _, err := c.Compute(1, func(int, bool) (int, Action) { return 5, Action(9) })
	require.ErrorContains(t, err, "unknown Action 9")
	value, _, _ := c.Compute(1, increment)
	require.Equal(t, 2, value)
}

func TestBeforeWriteCanRefuseEveryKindOfWrite(t *testing.T) {
	var refusal error
	c := newCache(t, Options[int, int]{BeforeWrite: func(Write[int, int]) error { return refusal }})
	c.Set(1, 1)
	refusal = errBoom

	c.Set(1, 2)
	c.Delete(1)
	require.ErrorIs(t, c.TrySet(1, 2), errBoom)
	require.ErrorIs(t, c.SetWithTTL(1, 2, time.Hour), errBoom)
	require.ErrorIs(t, c.TryDelete(1), errBoom)
	value, ok, err := c.Compute(1, increment)
	require.ErrorIs(t, err, errBoom)
	require.True(t, ok)
	require.Equal(t, 1, value)
	_, stored, err := c.SetIfAbsent(2, 2)
	require.ErrorIs(t, err, errBoom)
	require.False(t, stored)

	requireValue(t, c, 1, 1)
	requireAbsent(t, c, 2)
	require.EqualValues(t, 7, c.Stats().RefusedWrites)
}

func TestBeforeWriteSeesAKeysWritesInTheirOrder(t *testing.T) {
	var store [4]Write[int, int] // unguarded: the race detector checks the claim
	c := newCache(t, Options[int, int]{BeforeWrite: func(w Write[int, int]) error {
		store[w.Key] = w
		return nil
	}})
	parallel(4, func(g int) {
		for i := range 1000 {
			if i%7 == g {
				c.Delete(i % len(store))
			} else {
				c.Set(i%len(store), g*1000+i)
			}
		}
	})
	for key, last := range store {
		value, ok := c.Peek(key)
		require.Equal(t, Write[int, int]{key, value, !ok}, last)
	}
}

func TestComputeKeepsADeadlineThatWasGivenForTheEntry(t *testing.T) {
	type options = Options[int, int]
	create := func(int, int) time.Duration { return 100 }
	update := func(_, _ int, remaining time.Duration) time.Duration { return remaining + 1 }
	for name, test := range map[string]struct {
		opts      options
		own, want time.Duration // want is what is left after two Computes, each 10 later
	}{
		"no expiry":              {options{}, 60, 40},
		"after write":            {options{ExpireAfterWrite: 100}, 60, 40},
		"after write, forever":   {options{ExpireAfterWrite: 100}, Forever, Forever},
		"after write, no TTL":    {options{ExpireAfterWrite: 100}, 0, 100},
		"after access":           {options{ExpireAfterAccess: 50}, 60, 40},
		"after access, long TTL": {options{ExpireAfterAccess: 15, ExpireAfterWrite: 5}, 60, 15},
		"after access, no TTL":   {options{ExpireAfterAccess: 50}, 0, 50},
		"Create":                 {options{Expiry: Expiry[int, int]{Create: create}}, 60, 40},
		"Create, no TTL":         {options{Expiry: Expiry[int, int]{Create: create}}, 0, 100},
		"Update":                 {options{Expiry: Expiry[int, int]{Create: create, Update: update}}, 60, 42},
	} {
		t.Run(name, func(t *testing.T) {
			var clock fakeClock
			test.opts.Now = clock.Now
			c := newCache(t, test.opts)
			require.NoError(t, c.set(1, 1, test.own))
			for range 2 {
				clock.advance(10)
				_, _, err := c.Compute(1, increment)
				require.NoError(t, err)
			}
			requireValue(t, c, 1, 3)
			requireTTL(t, c, 1, test.want)
		})
	}
}
