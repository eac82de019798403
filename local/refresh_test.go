package local

import (
	"context"
	"log/slog"
	"strings"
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

func TestKeysWhoseLoaderHangsLeaveRefreshesForTheOthers(t *testing.T) {
	const healthy, age = -1, 10 * time.Millisecond
	for name, test := range map[string]struct {
		hung        int
		timeout     time.Duration
		overwritten bool
	}{
		"one key, retried":      {1, age, false},
		"one key, overwritten":  {1, time.Hour, true},
		"more keys than places": {maxRefreshes + 10, 5 * age, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, Options[int, int]{RefreshAfterWrite: age, LoadTimeout: test.timeout,
				Load: func(_ context.Context, key int) (int, error) {
					if key != healthy {
						<-t.Context().Done()
					}
					return 7, nil
				}})
			readHung := func() {
				time.Sleep(age)
				synctest.Wait()
				for key := range test.hung {
					c.Get(key)
				}
				if synctest.Wait(); test.overwritten {
					c.Set(0, 0)
				}
			}
			fill(c, healthy, test.hung)
			for range 3 * maxRefreshes / test.hung {
				readHung()
			}
			for range 10 {
				readHung()
				c.Get(healthy)
			}
			synctest.Wait()
			value, _ := c.Peek(healthy)
			require.Equal(t, 7, value, name)
		})
	}
}

func TestFailedRefreshesAreLoggedButNotEachOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var logged strings.Builder
		c := newCache(t, Options[int, int]{
			RefreshAfterWrite: time.Second, Logger: slog.New(slog.NewTextHandler(&logged, nil)),
			Load: func(context.Context, int) (int, error) { return 0, errBoom },
		})
		c.Set(1, 1)
		for range 90 {
			time.Sleep(time.Second)
			c.Get(1)
		}
		synctest.Wait()
		require.Equal(t, 2, strings.Count(logged.String(), "error=boom"))
	})
}
