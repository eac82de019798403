package tiered_test

import (
	"context"
	"database/sql"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func TestReadsComeFromTheNearestTier(t *testing.T) {
	s := newSite(t)
	a, b := s.node(t), s.node(t)
	expect(t, a, 1, "one", tiered.SourceDatabase)
	expect(t, a, 1, "one", tiered.SourceLocal)
	expect(t, b, 1, "one", tiered.SourceRedis)
	expect(t, b, 1, "one", tiered.SourceLocal)
	assert.EqualValues(t, 1, s.loads.Load())

	stats := b.Stats()
	assert.Equal(t, []uint64{1, 1, 0}, []uint64{stats.LocalHits, stats.RedisHits, stats.Misses})
	for _, key := range s.redis.Keys() {
		assert.Positive(t, s.redis.TTL(key), "%s has no TTL", key)
	}
}

func TestLocalHitAllocatesNothing(t *testing.T) {
	ctx := t.Context()
	byNumber := newDatabase().alone(t)
	byName := open(t, tiered.Options[string, int]{Load: func(_ context.Context, k string) (int, error) { return len(k), nil }})
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		_, _ = byNumber.Get(ctx, 1)
		_, _ = byName.Get(ctx, "key")
	}))
	assert.EqualValues(t, 1000, byNumber.Stats().LocalHits)
}

func TestMissingRowIsCachedBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		c := db.alone(t)
		for range 2 {
			_, err := c.Get(t.Context(), 9)
			require.ErrorIs(t, err, tiered.ErrNotFound)
		}
		assert.EqualValues(t, 1, db.loads.Load())
		db.set(9, "nine")
		time.Sleep(30 * time.Second)
		expect(t, c, 9, "nine", tiered.SourceDatabase)
	})
}

func TestLoadersOwnNotFoundErrorMatchesFromEveryTier(t *testing.T) {
	s := newSite(t)
	tweak := func(o *options) {
		o.NotFound = sql.ErrNoRows
		o.Load = func(context.Context, int) (string, error) { return "junk", fmt.Errorf("query: %w", sql.ErrNoRows) }
	}
	a, b := s.node(t, tweak), s.node(t, tweak)
	for i, c := range []*cache{a, a, b} {
		r, err := c.Lookup(t.Context(), 9)
		require.ErrorIs(t, err, sql.ErrNoRows)
		require.ErrorIs(t, err, tiered.ErrNotFound)
		assert.Empty(t, r.Value)
		assert.Equal(t, []tiered.Source{tiered.SourceDatabase, tiered.SourceLocal, tiered.SourceRedis}[i], r.Source)
	}
}

func TestLoadErrorIsNotCachedAndFreesTheLease(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		c := open(func(o *options) { o.Remote.LeaseWait = time.Hour })
		db.fail(errDatabase)
		_, err := c.Get(t.Context(), 1)
		require.ErrorIs(t, err, errDatabase)
		db.fail(nil)
		expect(t, c, 1, "one", tiered.SourceDatabase)
		expect(t, c, 1, "one", tiered.SourceLocal)
	})
}

func TestCallerThatGivesUpDoesNotFailTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type tenant struct{}
		db := newDatabase()
		c := db.alone(t, func(o *options) {
			o.Load = func(ctx context.Context, id int) (string, error) {
				v, err := db.load(ctx, id)
				return fmt.Sprint(ctx.Value(tenant{}), v), err
			}
		})
		g := db.holdNext()
		ctx, cancel := context.WithCancel(context.WithValue(t.Context(), tenant{}, "first:"))
		first := getAsync(ctx, c, 1)
		<-g.reached
		second := getAsync(t.Context(), c, 1)
		synctest.Wait()
		cancel()
		require.ErrorIs(t, (<-first).err, context.Canceled)
		close(g.open)
		assert.Equal(t, answer{value: "first:one"}, <-second)
		assert.EqualValues(t, 1, db.loads.Load())
	})
}

func TestMisbehavingLoaderFailsTheReadAndNothingElse(t *testing.T) {
	for want, misbehave := range map[string]func(){
		"panicked: boom":      func() { panic("boom") },
		"ended its goroutine": runtime.Goexit,
		"Loader.Timeout":      func() { time.Sleep(time.Minute) },
	} {
		t.Run(want, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var once sync.Mutex
				c := newDatabase().alone(t, func(o *options) {
					o.Load = func(context.Context, int) (string, error) {
						if once.TryLock() {
							misbehave()
						}
						return "fine", nil
					}
				})
				_, err := c.Get(t.Context(), 1)
				require.ErrorContains(t, err, want)
				expect(t, c, 1, "fine", tiered.SourceDatabase)
				time.Sleep(time.Minute)
			})
		})
	}
}

func TestCachedOnlyNeverLoads(t *testing.T) {
	s := newSite(t)
	a, b := s.node(t), s.node(t)
	_, err := b.Lookup(t.Context(), 1, tiered.CachedOnly)
	require.ErrorIs(t, err, tiered.ErrNotCached)
	assert.Zero(t, s.loads.Load())
	expect(t, a, 1, "one", tiered.SourceDatabase)
	s.redis.FastForward(time.Minute)
	r, err := b.Lookup(t.Context(), 1, tiered.CachedOnly)
	require.NoError(t, err)
	assert.Equal(t, tiered.SourceRedis, r.Source)
	assert.GreaterOrEqual(t, r.Age, time.Minute)
}

func TestCheckedReadSeesAChangeThatNoMessageAnnounced(t *testing.T) {
	s := newSite(t)
	c := s.node(t)
	expect(t, c, 1, "one", tiered.SourceDatabase)
	expect(t, c, 1, "one", tiered.SourceLocal, tiered.Checked)
	assert.EqualValues(t, 1, c.Stats().VersionChecks)

	s.set(1, "uno")
	s.redis.Del("test:{3560}:version:1")
	expect(t, c, 1, "one", tiered.SourceLocal)
	expect(t, c, 1, "uno", tiered.SourceDatabase, tiered.Checked)
}

func TestDamagedValueIsReplaced(t *testing.T) {
	for name, damage := range map[string]func(string) string{
		"header":  func(string) string { return "garbage" },
		"payload": func(v string) string { return strings.Replace(v, "one", "ten", 1) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			expect(t, s.node(t), 1, "one", tiered.SourceDatabase)
			for _, key := range s.redis.Keys() {
				if v, _ := s.redis.Get(key); strings.Contains(key, ":value:") {
					require.NoError(t, s.redis.Set(key, damage(v)))
					s.redis.SetTTL(key, time.Minute)
				}
			}
			b := s.node(t)
			expect(t, b, 1, "one", tiered.SourceDatabase)
			assert.EqualValues(t, 1, b.Stats().DamagedValues)
			expect(t, s.node(t), 1, "one", tiered.SourceRedis)
		})
	}
}

func TestLoaderMayUseTheCacheButNotWaitForItself(t *testing.T) {
	bothWays(t, func(t *testing.T, _ *database, open func(...func(*options)) *cache) {
		needs := map[int]int{1: 2, 10: 10, 20: 21, 21: 20}
		var bothLoading sync.WaitGroup
		bothLoading.Add(2)
		arrive := map[int]func(){20: sync.OnceFunc(bothLoading.Done), 21: sync.OnceFunc(bothLoading.Done)}
		var c *cache
		c = open(func(o *options) {
			o.Loader.MaxConcurrent, o.Loader.MaxWait, o.Loader.Timeout = 2, patience, time.Hour
			o.Load = func(ctx context.Context, id int) (string, error) {
				if arrive[id] != nil {
					arrive[id]()
					bothLoading.Wait()
				}
				if other, ok := needs[id]; ok {
					v, err := c.Get(ctx, other)
					return "via " + v, err
				}
				return "leaf", nil
			}
		})

		got, err := c.GetMany(t.Context(), []int{1, 2})
		require.NoError(t, err)
		assert.Equal(t, map[int]string{1: "via leaf", 2: "leaf"}, got)

		_, err = c.Get(t.Context(), 10)
		require.ErrorIs(t, err, tiered.ErrLoadCycle)

		first, second := getAsync(t.Context(), c, 20), getAsync(t.Context(), c, 21)
		require.ErrorIs(t, (<-first).err, tiered.ErrLoadCycle)
		require.ErrorIs(t, (<-second).err, tiered.ErrLoadCycle)
	})
}

func TestLeaseIsShortButLastsAsLongAsItsLoad(t *testing.T) {
	s := newSite(t)
	c := s.node(t, func(o *options) { o.Remote.LeaseWait, o.Loader.Timeout = time.Second, time.Hour })
	g := s.holdNext()
	loading := getAsync(t.Context(), c, 1)
	<-g.reached
	for range 2 {
		s.redis.FastForward(1500 * time.Millisecond)
		require.Eventually(t, func() bool { return s.redis.TTL("test:{3560}:lease:1") == 2*time.Second }, patience, poll)
	}
	close(g.open)
	require.NoError(t, (<-loading).err)
	expect(t, s.node(t), 1, "one", tiered.SourceRedis)
}
