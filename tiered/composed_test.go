package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// page is the key whose loader builds its value from that of key 1.
const page = 100

// composing returns a cache in which a page is read from the cache that *part points to.
func (db *database) composing(part **cache) func(*options) {
	return func(o *options) {
		o.Load = func(ctx context.Context, id int) (string, error) {
			if id < page {
				return db.load(ctx, id)
			}
			v, _ := (*part).Get(ctx, 1) // it makes do with whatever it gets
			return "page of " + v, nil
		}
	}
}

func (s site) composed(t *testing.T, tweaks ...func(*options)) (c *cache) {
	c = s.node(t, append(tweaks, s.composing(&c))...)
	return c
}

func TestLoaderDoesNotBuildOnAValueWhoseMessageIsLate(t *testing.T) {
	s := newSite(t)
	c := s.composed(t)
	requireValue(t, c, 1, "one")
	s.set(1, "uno")
	s.redis.Del("test:{3560}:version:1") // a write that no message has announced yet
	requireValue(t, c, page, "page of uno")
	requireLongLived(t, c, page)
}

func TestLoaderTakesACurrentValueWithNoLoad(t *testing.T) {
	s := newSite(t)
	requireValue(t, s.composed(t), 1, "one")
	other := s.composed(t)
	requireValue(t, other, page, "page of one")
	requireValue(t, other, page+1, "page of one")
	assert.EqualValues(t, 1, s.loads.Load())
}

// everyWriteToThePage is each way to invalidate the page, and not key 1.
var everyWriteToThePage = map[string]func(context.Context, *cache) error{
	"Invalidate":     func(ctx context.Context, c *cache) error { return c.Invalidate(ctx, page) },
	"InvalidateTags": func(ctx context.Context, c *cache) error { return c.InvalidateTags(ctx, "parity 0") },
	"Clear":          func(ctx context.Context, c *cache) error { return c.Clear(ctx) },
}

func TestBuiltValueMayBeInvalidatedBeforeItsPart(t *testing.T) {
	for name, write := range everyWriteToThePage {
		t.Run(name+"/redis", func(t *testing.T) {
			s := newSite(t)
			parts := s.node(t, func(o *options) { o.Name = "parts" })
			pages := s.node(t, byParity, s.composing(&parts))
			requireLongLived(t, pages, page)
			require.NoError(t, write(t.Context(), pages))
			requireShortLived(t, pages, page)
		})
		t.Run(name+"/alone", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				db := newDatabase()
				parts := db.alone(t)
				pages := db.alone(t, byParity, db.composing(&parts))
				requireValue(t, pages, page, "page of one")
				db.set(1, "uno")
				require.NoError(t, write(t.Context(), pages))
				requireValue(t, pages, page, "page of one")
				require.NoError(t, parts.Invalidate(t.Context(), 1))
				time.Sleep(time.Second)
				requireValue(t, pages, page, "page of uno")
				assert.Greater(t, inspect(t, pages, page).Local.TTL, time.Minute)
			})
		})
	}
}

func TestBuiltValueIsCachedInFullOnceItsWriteHasSettled(t *testing.T) {
	s := newSite(t)
	c := s.composed(t, brisk)
	require.NoError(t, c.Invalidate(t.Context(), page))
	require.Eventually(t, func() bool {
		s.redis.FastForward(time.Second)
		_, _ = c.Lookup(t.Context(), page, tiered.Checked)
		return inspect(t, c, page).Redis.TTL > time.Minute
	}, patience, 100*time.Millisecond)
}

func TestBuiltValueLivesNoLongerThanItsPart(t *testing.T) {
	for name, test := range map[string]struct {
		tweak   func(*options)
		prepare func(*testing.T, site, *cache)
		life    time.Duration
	}{
		"a TTL of its own": {tweak: func(o *options) { o.RemoteTTL = 2 * time.Minute }, life: 2 * time.Minute},
		"not cached":       {tweak: func(o *options) { o.Values.TTL = func(int, string) time.Duration { return tiered.NoCache } }},
		"not found":        {prepare: func(_ *testing.T, s site, _ *cache) { s.remove(1) }, life: 30 * time.Second},
		"marked": {
			tweak: func(o *options) { o.Consistency.UpdateTimeout = time.Hour },
			prepare: func(t *testing.T, _ site, c *cache) {
				require.Error(t, c.Delete(t.Context(), 1, func(context.Context) error { return context.Canceled }))
			},
			life: 5 * time.Minute,
		},
		"stale": {
			tweak: func(o *options) { o.LocalTTL, o.Loader.StaleOnError = time.Millisecond, time.Hour },
			prepare: func(t *testing.T, s site, c *cache) {
				requireValue(t, c, 1, "one")
				time.Sleep(2 * time.Millisecond)
				s.redis.Del("test:{3560}:version:1")
				s.fail(errDatabase)
			},
		},
		"a fallback": {
			tweak: func(o *options) {
				o.Loader.BreakAfter, o.Loader.BreakFor = 1, time.Hour
				o.Loader.Fallback = func(context.Context, int) (string, error) { return "placeholder", nil }
			},
			prepare: func(t *testing.T, s site, c *cache) {
				s.fail(errDatabase)
				requireError(t, c, 1, errDatabase)
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			if test.tweak == nil {
				test.tweak = func(*options) {}
			}
			parts := s.node(t, test.tweak)
			pages := s.node(t, s.composing(&parts), func(o *options) { o.Name = "pages" })
			if test.prepare != nil {
				test.prepare(t, s, parts)
			}
			_, err := pages.Get(t.Context(), page)
			require.NoError(t, err)
			held := inspect(t, pages, page)
			assert.Equal(t, test.life > 0, held.Redis.Cached)
			assert.LessOrEqual(t, max(held.Redis.TTL, held.Local.TTL), test.life)
		})
	}
}

func TestBatchOfBuiltValuesLoadsTheirPartOnceWithoutRedis(t *testing.T) {
	s := newSite(t)
	c := s.composed(t)
	s.redis.SetError("ERR down")
	require.ErrorIs(t, c.Invalidate(t.Context(), 9), tiered.ErrDeferred)
	pages := make([]int, 48)
	for i := range pages {
		pages[i] = page + i
	}
	found, err := c.GetMany(t.Context(), pages)
	require.NoError(t, err)
	assert.Len(t, found, len(pages))
	assert.EqualValues(t, 1, s.loads.Load())
}

func TestCachesThatNeedEachOtherFailAndDoNotHang(t *testing.T) {
	bothWays(t, func(t *testing.T, _ *database, open func(...func(*options)) *cache) {
		var caches [2]*cache
		var bothLoading sync.WaitGroup
		bothLoading.Add(2)
		for i := range caches {
			arrive := sync.OnceFunc(bothLoading.Done)
			caches[i] = open(func(o *options) {
				o.Name, o.Loader.Timeout, o.Remote.LeaseWait = fmt.Sprint("cache", i), time.Hour, time.Hour
				o.Load = func(ctx context.Context, id int) (string, error) {
					arrive()
					bothLoading.Wait()
					return caches[1-i].Get(ctx, id)
				}
			})
		}
		first, second := getAsync(t.Context(), caches[0], 1), getAsync(t.Context(), caches[1], 1)
		require.ErrorIs(t, (<-first).err, tiered.ErrLoadCycle)
		require.ErrorIs(t, (<-second).err, tiered.ErrLoadCycle)
	})
}

func TestUpdateDoesNotStoreAValueBuiltFromACachedOne(t *testing.T) {
	s := newSite(t)
	c := s.composed(t)
	requireValue(t, c, 1, "one")
	s.set(1, "uno")
	s.redis.Del("test:{3560}:version:1") // a write that no message has announced yet
	_, err := c.Update(t.Context(), page, func(ctx context.Context) (string, error) {
		v, err := c.Get(ctx, 1)
		return "page of " + v, err
	})
	require.NoError(t, err)
	requireValue(t, c, page, "page of uno")
}

func TestUpdateDoesNotStoreAValueBuiltFromOneThatItLoaded(t *testing.T) {
	s := newSite(t)
	c := s.composed(t)
	_, err := c.Update(t.Context(), page, func(ctx context.Context) (string, error) { return c.Get(ctx, 1) })
	require.NoError(t, err)
	assert.False(t, inspect(t, c, page).Redis.Cached, "it could outlive its part")
}

func TestStaleErrorOfAPartDoesNotPromiseABuiltValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pages := open(t, options{Load: failingAfterExpiry(t).Get})
		_, err := pages.Get(t.Context(), 1)
		require.ErrorIs(t, err, errDatabase)
		require.NotErrorIs(t, err, tiered.ErrStale)
		_, err = pages.GetMany(t.Context(), []int{1})
		require.ErrorIs(t, err, errDatabase)
		require.NotErrorIs(t, err, tiered.ErrStale)
	})
}

func TestValueBuiltWithoutAPartThatFailedLastsOneBound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		var c *cache
		c = db.alone(t, db.composing(&c))
		db.fail(errDatabase)
		requireValue(t, c, page, "page of ")
		db.fail(nil)
		expect(t, c, page, "page of ", tiered.SourceLocal)
		time.Sleep(time.Second)
		requireValue(t, c, page, "page of one")
	})
}

func TestBatchLoaderMayReadAPartOfItsOwnBatch(t *testing.T) {
	bothWays(t, func(t *testing.T, _ *database, open func(...func(*options)) *cache) {
		parents := map[int]int{1: 0, 2: 1, 10: 11, 11: 10}
		var c *cache
		c = open(func(o *options) {
			o.LoadMany = func(ctx context.Context, ids []int) (map[int]string, error) {
				var wanted []int
				for _, id := range ids {
					if parent, ok := parents[id]; ok {
						wanted = append(wanted, parent)
					}
				}
				above, err := c.GetMany(ctx, wanted)
				paths := map[int]string{}
				for _, id := range ids {
					if paths[id] = fmt.Sprint("/", id); id != 0 {
						paths[id] = above[parents[id]] + paths[id]
					}
				}
				return paths, err
			}
		})
		read := func(ctx context.Context) {
			found, err := c.GetMany(ctx, []int{0, 1, 2})
			require.NoError(t, err)
			assert.Equal(t, map[int]string{0: "/0", 1: "/0/1", 2: "/0/1/2"}, found)
			_, err = c.GetMany(ctx, []int{10, 11, 20})
			require.ErrorIs(t, err, tiered.ErrLoadCycle)
		}
		transact(t, read)
		read(t.Context())
		if held := inspect(t, c, 2).Redis; held.Cached {
			assert.Greater(t, held.TTL, 30*time.Minute)
		}
	})
}

func TestSharedPartIsLoadedOnceForAReadInATransaction(t *testing.T) {
	var loads atomic.Int64
	var c *tiered.Cache[int, int]
	c = open(t, tiered.Options[int, int]{Load: func(ctx context.Context, n int) (int, error) {
		if loads.Add(1); n < 2 {
			return n, nil
		}
		parts, err := c.GetMany(ctx, []int{n - 2})
		last, lastErr := c.Get(ctx, n-1)
		return parts[n-2] + last, errors.Join(err, lastErr)
	}})
	transact(t, func(ctx context.Context) {
		for reads := range int64(2) {
			v, err := c.Get(ctx, 14)
			require.NoError(t, err)
			assert.Equal(t, 377, v)
			assert.Equal(t, 15*(reads+1), loads.Load())
		}
	})
}
