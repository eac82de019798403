package local

import (
	"context"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// overtakers are writes that must win over a running load of key 1, with the value that they leave.
var overtakers = map[string]func(*Cache[int, int]) (left int, ok bool){
	"Set":     func(c *Cache[int, int]) (int, bool) { c.Set(1, 7); return 7, true },
	"Delete":  func(c *Cache[int, int]) (int, bool) { c.Delete(1); return 0, false },
	"Clear":   func(c *Cache[int, int]) (int, bool) { c.Clear(); return 0, false },
	"Compute": func(c *Cache[int, int]) (int, bool) { v, ok, _ := c.Compute(1, increment); return v, ok },
}

func TestAWriteDuringALoadOrRefreshWins(t *testing.T) {
	for name, overtake := range overtakers {
		for _, refresh := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				var db database
				c := newCache(t, Options[int, int]{Load: db.load, RefreshAfterWrite: time.Minute})
				if refresh {
					c.Set(1, 1)
					time.Sleep(time.Minute)
				}
				c.GetOrLoadAsync(t.Context(), 1)
				synctest.Wait()
				require.EqualValues(t, 1, db.calls.Load())

				want, wantOK := overtake(c)
				time.Sleep(2 * time.Second)
				got, ok := c.Peek(1)
				require.Equal(t, wantOK, ok, name)
				require.Equal(t, want, got, name)
			})
		}
	}
}

func TestACallerAfterADeleteDoesNotJoinTheOlderLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var db database
		c := newCache(t, Options[int, int]{Load: db.load})
		before := c.GetOrLoadAsync(t.Context(), 1)
		time.Sleep(time.Millisecond)
		c.Delete(1)
		after := c.GetOrLoadAsync(t.Context(), 1)
		require.Equal(t, 101, (<-before).Value)
		requireAbsent(t, c, 1)
		require.Equal(t, 102, (<-after).Value)
		requireValue(t, c, 1, 102)
	})
}

func TestAWriteThatAClearDroppedStillWinsOverALoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var db database
		c := newCache(t, Options[int, int]{Load: db.load, BeforeWrite: func(Write[int, int]) error {
			time.Sleep(time.Second)
			return nil
		}})
		go c.Set(1, 7)
		time.Sleep(time.Millisecond)
		c.Clear()
		<-c.GetOrLoadAsync(t.Context(), 1)
		requireAbsent(t, c, 1)
	})
}

func TestACallerThatGivesUpDoesNotFailTheOthers(t *testing.T) {
	type name struct{}
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, Options[int, string]{Load: func(ctx context.Context, _ int) (string, error) {
			time.Sleep(time.Second)
			return ctx.Value(name{}).(string), ctx.Err()
		}})
		ctx, cancel := context.WithCancel(context.WithValue(t.Context(), name{}, "first"))
		first, second := c.GetOrLoadAsync(ctx, 1), c.GetOrLoadAsync(t.Context(), 1)
		cancel()
		require.ErrorIs(t, (<-first).Err, context.Canceled)
		require.Equal(t, Result[string]{Value: "first"}, <-second)
	})
}

func TestALoadThatBreaksHangsNobody(t *testing.T) {
	for want, opts := range map[string]Options[int, int]{
		"loader panicked: no": {Load: func(context.Context, int) (int, error) { panic("no") }},
		"ended its goroutine": {Load: func(context.Context, int) (int, error) { runtime.Goexit(); return 0, nil }},
		"LoadTimeout":         {Load: new(database).load, LoadTimeout: time.Millisecond},
		"Weigher or Expiry":   {Load: new(database).load, MaxWeight: 1, Weigher: func(int, int) int64 { panic("no") }},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, opts)
			parallel(3, func(int) {
				_, err := c.GetOrLoad(t.Context(), 1)
				assert.ErrorContains(t, err, want)
			})
			time.Sleep(2 * time.Second)
			require.Zero(t, c.Len())
		})
	}
}

func TestALoaderMayLoadOtherKeysButNotItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c *Cache[int, int]
		needs := map[int]int{1: 2, 3: 4, 4: 3}
		c = newCache(t, Options[int, int]{Load: func(ctx context.Context, key int) (int, error) {
			if other, ok := needs[key]; ok {
				return c.GetOrLoad(ctx, other)
			}
			return key, nil
		}})
		require.Equal(t, Result[int]{Value: 2}, <-c.GetOrLoadAsync(t.Context(), 1))
		require.ErrorContains(t, (<-c.GetOrLoadAsync(t.Context(), 3)).Err, "needs its own result")
	})
}

func TestCloseEndsLoads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, Options[int, int]{Load: func(ctx context.Context, _ int) (int, error) {
			<-ctx.Done()
			return 1, nil
		}})
		running := c.GetOrLoadAsync(t.Context(), 1)
		synctest.Wait()
		c.Close()
		require.ErrorIs(t, (<-running).Err, ErrClosed)
		require.ErrorIs(t, (<-c.GetOrLoadAsync(t.Context(), 2)).Err, ErrClosed)
		require.Zero(t, c.Len())
	})
}

// loadInOrder returns a LoadMany that calls load for each key, and leaves out those that do not exist.
func loadInOrder(load func(context.Context, int) (int, error)) func(context.Context, []int) (map[int]int, error) {
	return func(ctx context.Context, keys []int) (map[int]int, error) {
		rows := map[int]int{}
		for _, key := range keys {
			if value, err := load(ctx, key); err == nil {
				rows[key] = value
			} else if isFailure(err) {
				return nil, err
			}
		}
		return rows, nil
	}
}

func TestAKeyThatItsOwnBatchNeedsIsLoadedOnceMore(t *testing.T) {
	const size = 16
	for name, needs := range map[string]func(key int) []int{
		"one parent": func(int) []int { return []int{0} },
		"a chain":    func(key int) []int { return []int{key - 1} },
		"a lattice":  func(key int) []int { return []int{key - 1, key / 2, max(key-2, 0)} },
	} {
		for _, rootErr := range []error{nil, ErrNotFound} {
			var c *Cache[int, int]
			var loaded [size]int
			c = newCache(t, Options[int, int]{LoadMany: loadInOrder(func(ctx context.Context, key int) (int, error) {
				if loaded[key]++; key == 0 {
					return 0, rootErr
				}
				for _, other := range needs(key) {
					value, err := c.GetOrLoad(ctx, other)
					assert.Equal(t, other, value, name)
					assert.Equal(t, other == 0 && rootErr != nil, err != nil, name)
				}
				return key, nil
			})})
			values, err := c.GetOrLoadMany(t.Context(), keysUpTo(size))
			require.NoError(t, err, name)
			require.Equal(t, size-1, values[size-1], name)
			require.Equal(t, 2, slices.Max(loaded[:]), name)
		}
	}
}

func TestAWriteWinsOverAKeyLoadedForItsOwnBatch(t *testing.T) {
	for name, overtake := range overtakers {
		var c *Cache[int, int]
		stored := 100
		c = newCache(t, Options[int, int]{LoadMany: loadInOrder(func(ctx context.Context, key int) (int, error) {
			if key == 1 {
				return stored, nil
			}
			before, _ := c.GetOrLoad(ctx, 1)
			assert.Equal(t, 100, before, name)
			stored++
			want, ok := overtake(c)
			if !ok {
				want = stored
			}
			after, err := c.GetOrLoad(ctx, 1)
			assert.Equal(t, want, after, name)
			return 0, err
		})})
		_, err := c.GetOrLoadMany(t.Context(), []int{0, 1})
		require.NoError(t, err, name)
	}
}

func TestAFailureIsNotKeptForTheRestOfABatch(t *testing.T) {
	var c *Cache[int, int]
	failure := errBoom
	c = newCache(t, Options[int, int]{LoadMany: loadInOrder(func(ctx context.Context, key int) (int, error) {
		if key == 1 {
			return 7, failure
		}
		_, err := c.GetOrLoad(ctx, 1)
		assert.ErrorIs(t, err, errBoom)
		failure = nil
		return c.GetOrLoad(ctx, 1)
	})})
	values, err := c.GetOrLoadMany(t.Context(), []int{0, 1})
	require.NoError(t, err)
	require.Equal(t, map[int]int{0: 7, 1: 7}, values)
}
