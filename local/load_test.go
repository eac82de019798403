package local

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// database is a loader that takes a second. It answers key*100 plus the number
// of the call, and has no negative keys.
type database struct {
	calls   atomic.Int32
	failing atomic.Bool
}

func (d *database) load(_ context.Context, key int) (int, error) {
	call := int(d.calls.Add(1))
	time.Sleep(time.Second)
	switch {
	case d.failing.Load():
		return 0, errBoom
	case key < 0:
		return 0, fmt.Errorf("row %d: %w", key, ErrNotFound)
	default:
		return key*100 + call, nil
	}
}

func TestConcurrentCallersShareOneLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var db database
		c := newCache(t, Options[int, int]{Load: db.load})
		parallel(100, func(int) {
			value, err := c.GetOrLoad(t.Context(), 1)
			assert.NoError(t, err)
			assert.Equal(t, 101, value)
		})
		require.Equal(t, Result[int]{Value: 101}, <-c.GetOrLoadAsync(t.Context(), 1))
		require.Equal(t, Stats{Hits: 1, Misses: 100, LoadSuccesses: 1, LoadTime: time.Second}, c.Stats())
	})
}

func TestErrorsAndMissingKeysAreNotCached(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var db database
		c := newCache(t, Options[int, int]{Load: db.load})
		_, err := c.GetOrLoad(t.Context(), -1)
		require.ErrorIs(t, err, ErrNotFound)
		db.failing.Store(true)
		_, err = c.GetOrLoad(t.Context(), 1)
		require.ErrorIs(t, err, errBoom)
		require.Zero(t, c.Len())
		db.failing.Store(false)
		require.Equal(t, Result[int]{Value: 103}, <-c.GetOrLoadAsync(t.Context(), 1))
		require.EqualValues(t, 1, c.Stats().LoadFailures)
	})
}

func TestLoadingWithoutALoaderIsAnError(t *testing.T) {
	c := newCache(t, Options[int, int]{})
	require.ErrorContains(t, (<-c.GetOrLoadAsync(t.Context(), 1)).Err, "needs Options.Load")
	_, err := c.GetOrLoadMany(t.Context(), []int{1})
	require.ErrorContains(t, err, "needs Options.Load")
}

func TestLoadManyGetsOnlyTheKeysThatNobodyHasOrLoads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		asked := make(chan []int, 2)
		c := newCache(t, Options[int, int]{LoadMany: func(_ context.Context, keys []int) (map[int]int, error) {
			asked <- keys
			time.Sleep(time.Second)
			return map[int]int{1: -1, 2: 20, 3: 30, 9: 90}, nil
		}})
		c.Set(1, 10)
		c.GetOrLoadAsync(t.Context(), 2)
		require.Equal(t, []int{2}, <-asked)

		values, err := c.GetOrLoadMany(t.Context(), []int{1, 2, 3, 3, 4})
		require.NoError(t, err)
		require.Equal(t, map[int]int{1: 10, 2: 20, 3: 30}, values)
		require.Equal(t, []int{3, 4}, <-asked)
		require.ElementsMatch(t, []int{1, 2, 3}, keysOf(c.All()))
	})
}

func TestWithoutLoadManyKeysAreLoadedAFewAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var db database
		c := newCache(t, Options[int, int]{Load: db.load})
		keys := make([]int, 3*loadsAtOnce)
		for i := range keys {
			keys[i] = i - 1
		}
		began := time.Now()
		values, err := c.GetOrLoadMany(t.Context(), keys)
		require.NoError(t, err)
		require.Len(t, values, len(keys)-1)
		require.Equal(t, 3*time.Second, time.Since(began))

		db.failing.Store(true)
		values, err = c.GetOrLoadMany(t.Context(), []int{1000, 1})
		require.ErrorIs(t, err, errBoom)
		require.Len(t, values, 1)
	})
}

func TestALargeBatchStaysNearTheBound(t *testing.T) {
	const bound = 100
	var c *Cache[int, int]
	peak := 0
	c = newCache(t, Options[int, int]{MaxWeight: bound, Weigher: func(int, int) int64 {
		peak = max(peak, c.Len())
		return 1
	}, LoadMany: instantRows})
	values, err := c.GetOrLoadMany(t.Context(), keysUpTo(20_000))
	require.NoError(t, err)
	require.Len(t, values, 20_000)
	require.Less(t, peak, bound+bound/8)
}

// instantRows is a LoadMany that answers each key with itself.
func instantRows(_ context.Context, keys []int) (map[int]int, error) {
	rows := map[int]int{}
	for _, key := range keys {
		rows[key] = key
	}
	return rows, nil
}

// slowRows is instantRows after a second.
func slowRows(ctx context.Context, keys []int) (map[int]int, error) {
	time.Sleep(time.Second)
	return instantRows(ctx, keys)
}
