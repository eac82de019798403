package tiered_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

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

func TestLargeBatchWithoutLoadManyHoldsNobodyUpAndStopsWithItsCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		c := db.alone(t, func(o *options) {
			o.Load = func(context.Context, int) (string, error) {
				db.loads.Add(1)
				time.Sleep(50 * time.Millisecond)
				return "v", nil
			}
		})
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := c.GetMany(ctx, upTo(2000))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		start := time.Now()
		requireValue(t, c, 1999, "v")
		assert.Equal(t, 50*time.Millisecond, time.Since(start))
		time.Sleep(time.Minute)
		assert.Less(t, db.loads.Load(), int64(100))
	})
}

func TestBatchOfLargeValuesComesInSeveralReplies(t *testing.T) {
	s := newSite(t)
	want := map[int]string{}
	for id := range 5 {
		want[id] = strings.Repeat(string(rune('a'+id)), 600_000)
		s.set(id, want[id])
	}
	require.NoError(t, s.node(t).Warm(t.Context(), upTo(5)))
	b := s.node(t)
	before := b.Stats().RedisCalls
	got, err := b.GetMany(t.Context(), upTo(5))
	require.NoError(t, err)
	assert.True(t, assert.ObjectsAreEqual(want, got))
	assert.Equal(t, before+3, b.Stats().RedisCalls)
	assert.EqualValues(t, 5, b.Stats().RedisHits)
}

func upTo(n int) []int {
	ids := make([]int, n)
	for i := range ids {
		ids[i] = i
	}
	return ids
}
