package tiered_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func noLoad(o *options) { o.Load = nil }

// loaderOf returns a loader for one call.
func (db *database) loaderOf(id int) func(context.Context) (string, error) {
	return func(ctx context.Context) (string, error) { return db.load(ctx, id) }
}

func TestGetOrLoadCachesAndSharesWhatItLoads(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		c, g := open(noLoad), db.holdNext()
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() {
				v, err := c.GetOrLoad(t.Context(), 1, db.loaderOf(1))
				assert.NoError(t, err)
				assert.Equal(t, "one", v)
			})
		}
		<-g.reached
		_, err := c.Get(t.Context(), 1)
		require.ErrorIs(t, err, tiered.ErrNotCached, "a read without a loader neither waits nor spoils the load")
		close(g.open)
		callers.Wait()
		require.EqualValues(t, 1, db.loads.Load())
		expect(t, c, 1, "one", tiered.SourceLocal)

		db.remove(1)
		require.NoError(t, c.Invalidate(t.Context(), 1))
		for range 2 {
			_, err = c.GetOrLoad(t.Context(), 1, db.loaderOf(1))
			require.ErrorIs(t, err, tiered.ErrNotFound)
		}
		require.EqualValues(t, 2, db.loads.Load())
	})
}

func TestGetOrLoadTakesThePlaceOfLoad(t *testing.T) {
	db := newDatabase()
	c := db.alone(t)
	v, err := c.GetOrLoad(t.Context(), 1, db.loaderOf(2))
	require.NoError(t, err)
	require.Equal(t, "two", v)
	v, err = c.GetOrLoad(t.Context(), 3, nil)
	require.NoError(t, err)
	require.Equal(t, "three", v)
}

func TestAReadWithNoLoaderSaysWhatIsMissing(t *testing.T) {
	bothWays(t, func(t *testing.T, _ *database, open func(...func(*options)) *cache) {
		c, ctx := open(noLoad), t.Context()
		require.NoError(t, c.Set(ctx, 2, "two"))
		_, get := c.Get(ctx, 1)
		_, getOrLoad := c.GetOrLoad(ctx, 1, nil)
		found, many := c.GetMany(ctx, []int{1, 2})
		inTransaction := tiered.Transact(ctx, func(ctx context.Context) error { _, err := c.Get(ctx, 1); return err })
		for _, err := range []error{get, getOrLoad, many, inTransaction, c.Warm(ctx, make([]int, 200))} {
			require.ErrorContains(t, err, "Options.Load is not set: set it, or read with GetOrLoad")
		}
		require.Equal(t, map[int]string{2: "two"}, found)
	})
}

func TestLoadManyAloneServesSingleReads(t *testing.T) {
	db := newDatabase()
	c := db.alone(t, noLoad, func(o *options) { o.LoadMany = db.loadMany })
	expect(t, c, 1, "one", tiered.SourceDatabase)
	_, err := c.Get(t.Context(), 404)
	require.ErrorIs(t, err, tiered.ErrNotFound)

	c = db.alone(t, noLoad, func(o *options) {
		o.LoadMany = func(context.Context, []int) (map[int]string, error) { return map[int]string{9: "nine"}, nil }
	})
	_, err = c.GetMany(t.Context(), []int{1, 2})
	require.ErrorContains(t, err, "gave a row under another")
}

func TestGetOrLoadInATransactionCachesNothing(t *testing.T) {
	db := newDatabase()
	c := db.alone(t, noLoad)
	require.NoError(t, tiered.Transact(t.Context(), func(ctx context.Context) error {
		v, err := c.GetOrLoad(ctx, 1, db.loaderOf(1))
		assert.Equal(t, "one", v)
		return err
	}))
	require.Zero(t, c.Stats().Entries)
}

func TestGetOrLoadRefreshesAheadWithTheCallersLoader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		c := db.alone(t, noLoad, func(o *options) { o.RemoteTTL, o.Loader.RefreshAhead = 100*time.Second, true })
		_, err := c.GetOrLoad(t.Context(), 1, db.loaderOf(1))
		require.NoError(t, err)
		time.Sleep(85 * time.Second)
		found, err := c.GetMany(t.Context(), []int{1}) // it has no loader to refresh with
		require.NoError(t, err)
		require.Equal(t, "one", found[1])

		v, err := c.GetOrLoad(t.Context(), 1, db.loaderOf(2))
		require.NoError(t, err)
		require.Equal(t, "one", v)
		synctest.Wait()
		expect(t, c, 1, "two", tiered.SourceLocal)
	})
}
