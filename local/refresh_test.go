package local

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// refreshTest runs test on a cache whose keys, each its own value, are due for a refresh.
func refreshTest(t *testing.T, first, end int, test func(*testing.T, *Cache[int, int], *database)) {
	synctest.Test(t, func(t *testing.T) {
		var db database
		c := newCache(t, Options[int, int]{Load: db.load, RefreshAfterWrite: time.Minute, ExpireAfterWrite: time.Hour})
		fill(c, first, end)
		time.Sleep(time.Minute - 1)
		c.Get(first)
		time.Sleep(time.Nanosecond)
		c.Peek(first)
		synctest.Wait()
		require.Zero(t, db.calls.Load())
		test(t, c, &db)
	})
}

func TestARefreshServesTheOldValueMeanwhile(t *testing.T) {
	refreshTest(t, 1, 2, func(t *testing.T, c *Cache[int, int], db *database) {
		for range 100 {
			value, _ := c.Get(1)
			require.Equal(t, 1, value)
		}
		time.Sleep(2 * time.Second)
		requireValue(t, c, 1, 101)
		requireTTL(t, c, 1, time.Hour-time.Second)
		require.EqualValues(t, 1, db.calls.Load())
	})
}

func TestAFailedRefreshKeepsTheOldValueAndIsTriedAgain(t *testing.T) {
	refreshTest(t, 1, 2, func(t *testing.T, c *Cache[int, int], db *database) {
		db.failing.Store(true)
		c.Get(1)
		time.Sleep(2 * time.Second)
		requireValue(t, c, 1, 1)
		db.failing.Store(false)
		c.Get(1)
		time.Sleep(2 * time.Second)
		requireValue(t, c, 1, 102)
	})
}

func TestARefreshThatFindsTheKeyGoneRemovesIt(t *testing.T) {
	refreshTest(t, -1, 0, func(t *testing.T, c *Cache[int, int], _ *database) {
		c.Get(-1)
		time.Sleep(2 * time.Second)
		requireAbsent(t, c, -1)
	})
}

func TestRefreshesAreBounded(t *testing.T) {
	refreshTest(t, 0, 2*maxRefreshes, func(t *testing.T, c *Cache[int, int], db *database) {
		for round := 1; round <= 2; round++ {
			for key := range 2 * maxRefreshes {
				c.Get(key)
			}
			time.Sleep(2 * time.Second)
			require.EqualValues(t, round*maxRefreshes, db.calls.Load())
		}
	})
}
