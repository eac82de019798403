package tiered_test

import (
	"context"
	"database/sql"
	"fmt"
	"math"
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

func TestGetManyMakesOneLoadAndSharesThoseUnderWay(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		asked := make(chan []int, 1)
		c := open(func(o *options) {
			o.LoadMany = func(ctx context.Context, ids []int) (map[int]string, error) {
				asked <- ids
				return db.loadMany(ctx, ids)
			}
		})
		expect(t, c, 1, "one", tiered.SourceDatabase)
		g := db.holdNext()
		single := getAsync(t.Context(), c, 2)
		<-g.reached
		go func() {
			assert.Equal(t, []int{3, 9}, <-asked)
			close(g.open)
		}()
		got, err := c.GetMany(t.Context(), []int{1, 2, 3, 3, 9})
		require.NoError(t, err)
		assert.Equal(t, map[int]string{1: "one", 2: "two", 3: "three"}, got)
		assert.Equal(t, "two", (<-single).value)
		assert.EqualValues(t, 2, db.loads.Load())
	})
}

func TestGetManyAsksRedisOnceWhateverThePartitions(t *testing.T) {
	s := newSite(t)
	ids := make([]int, 300)
	for i := range ids {
		ids[i] = i
		s.set(i, "v")
	}
	partitioned := func(o *options) { o.Remote.Partitions = 8 }
	require.NoError(t, s.node(t, partitioned).Warm(t.Context(), ids))
	b := s.node(t, partitioned)
	before := b.Stats().RedisCalls
	got, err := b.GetMany(t.Context(), ids)
	require.NoError(t, err)
	assert.Len(t, got, len(ids))
	assert.Equal(t, before+1, b.Stats().RedisCalls)
	assert.EqualValues(t, len(ids), s.loads.Load())
}

func TestGetManyReturnsWhatItHasWithTheError(t *testing.T) {
	db := newDatabase()
	c := db.alone(t, func(o *options) { o.LoadMany = db.loadMany })
	expect(t, c, 1, "one", tiered.SourceDatabase)
	for _, cause := range []error{errDatabase, tiered.ErrNotFound} {
		db.fail(cause)
		got, err := c.GetMany(t.Context(), []int{1, 2})
		require.ErrorContains(t, err, cause.Error())
		require.NotErrorIs(t, err, tiered.ErrNotFound)
		assert.Equal(t, map[int]string{1: "one"}, got)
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

// invalidatesAcrossNodes checks that a message finds its key again in another node's local tier.
func invalidatesAcrossNodes[K comparable](t *testing.T, name func(K) string, keys ...K) {
	s := newSite(t)
	node := func() *tiered.Cache[K, int64] {
		return open(t, tiered.Options[K, int64]{
			Redis: s.client(t), Key: name, MaxStaleness: time.Hour,
			Load: func(context.Context, K) (int64, error) { return s.loads.Add(1), nil },
		})
	}
	a, b := node(), node()
	for _, key := range keys {
		old, err := b.Get(t.Context(), key)
		require.NoError(t, err)
		require.Equal(t, s.loads.Load(), old, "key %v was mistaken for another", key)
		require.NoError(t, a.Invalidate(t.Context(), key))
		require.Eventually(t, func() bool {
			v, _ := b.Get(t.Context(), key)
			return v > old
		}, patience, poll, "key %v", key)
	}
}

func TestAnyKeyIsInvalidatedAcrossNodes(t *testing.T) {
	type pair struct{ shop, id int }
	t.Run("string", func(t *testing.T) {
		invalidatesAcrossNodes(t, nil, "", "a:b", "{x}", "*", "a b\r\n", "\x00\xff", strings.Repeat("k", tiered.MaxKeyBytes))
	})
	t.Run("int8", func(t *testing.T) { invalidatesAcrossNodes[int8](t, nil, -128, 0, 127) })
	t.Run("uint64", func(t *testing.T) { invalidatesAcrossNodes[uint64](t, nil, math.MaxUint64) })
	t.Run("stringer", func(t *testing.T) { invalidatesAcrossNodes(t, nil, time.Second, time.Minute) })
	t.Run("struct", func(t *testing.T) {
		invalidatesAcrossNodes(t, func(p pair) string { return fmt.Sprint(p.shop, "/", p.id) }, pair{1, 2}, pair{2, 1})
	})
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
