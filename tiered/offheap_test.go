package tiered_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// offHeap gives a cache an object tier that nothing fits in.
func offHeap(o *options) { o.MaxBytes, o.OffHeapBytes = 1, 1<<20 }

// fewObjects gives a cache an off-heap tier behind ten objects.
func fewObjects(o *options) { o.MaxEntries, o.OffHeapBytes = 10, 4<<20 }

// addRows adds n rows, each with its id for a value, and returns the ids.
func (db *database) addRows(n int) (ids []int) {
	for id := 100; id < 100+n; id++ {
		db.set(id, strconv.Itoa(id))
		ids = append(ids, id)
	}
	return ids
}

func TestWhatTheObjectTierCannotHoldIsServedFromOffTheHeap(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		ids := db.addRows(60)
		c := open(fewObjects, func(o *options) { o.LoadMany = db.loadMany })
		require.NoError(t, c.Warm(t.Context(), ids))
		for _, id := range ids {
			expect(t, c, id, strconv.Itoa(id), tiered.SourceLocal)
		}
		found, err := c.GetMany(t.Context(), ids)
		require.NoError(t, err)
		for _, id := range ids {
			require.Equal(t, strconv.Itoa(id), found[id])
		}
		s := c.Stats()
		assert.Equal(t, []uint64{120, 0, 0, 1}, []uint64{s.LocalHits, s.RedisHits, s.Misses, s.Loads})
		assert.GreaterOrEqual(t, s.OffHeapReads, uint64(90))
		assert.Equal(t, 60, s.OffHeapEntries)
		assert.Positive(t, s.OffHeapBytes)

		require.NoError(t, c.Close())
		requireError(t, c, ids[0], tiered.ErrClosed)
		assert.Zero(t, c.Stats().OffHeapEntries)
	})
}

func TestAKeyInSteadyUseMovesToTheObjectTier(t *testing.T) {
	db := newDatabase()
	ids := db.addRows(60)
	c := db.alone(t, fewObjects)
	require.NoError(t, c.Warm(t.Context(), ids))
	for range 2000 {
		requireValue(t, c, ids[30], "130")
	}
	assert.Less(t, c.Stats().OffHeapReads, uint64(300))
}

func TestEachWriteReachesAnotherNodesOffHeapTier(t *testing.T) {
	for name, write := range map[string]func(context.Context, *cache) error{
		"Invalidate": func(ctx context.Context, c *cache) error { return c.Invalidate(ctx, 1) },
		"Set":        func(ctx context.Context, c *cache) error { return c.Set(ctx, 1, "uno") },
		"tag":        func(ctx context.Context, c *cache) error { return c.InvalidateTags(ctx, "odd") },
		"Clear":      func(ctx context.Context, c *cache) error { return c.Clear(ctx) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			tagged := func(o *options) { o.Values.Tags = func(int, string) []string { return []string{"odd"} } }
			writer, reader := s.node(t, offHeap, tagged), s.node(t, offHeap, tagged)
			expect(t, writer, 1, "one", tiered.SourceDatabase)
			expect(t, reader, 1, "one", tiered.SourceRedis)
			expect(t, writer, 1, "one", tiered.SourceLocal)
			expect(t, reader, 1, "one", tiered.SourceLocal)

			s.set(1, "uno")
			require.NoError(t, write(t.Context(), writer))
			requireValue(t, writer, 1, "uno")
			awaitValue(t, reader, 1, "uno")
		})
	}
}

func TestOffHeapEntriesKeepMissingRowsAndCompressedValues(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		long := strings.Repeat("long ", 10_000)
		db.set(1, long)
		c := open(offHeap, func(o *options) { o.Values.CompressAbove = 100 })
		for range 2 {
			requireValue(t, c, 1, long)
			requireError(t, c, 9, tiered.ErrNotFound)
		}
		assert.EqualValues(t, 2, c.Stats().OffHeapReads)
		assert.EqualValues(t, 2, c.Stats().LocalHits)
		held := inspect(t, c, 1).Local
		assert.True(t, held.Cached && held.Fresh && held.Value == long)
		assert.True(t, inspect(t, c, 9).Local.NotFound)
	})
}

func TestAValueTooLargeForTheOffHeapTierLeavesNoOldOneThere(t *testing.T) {
	db := newDatabase()
	c := db.alone(t, offHeap)
	requireValue(t, c, 1, "one")
	long := strings.Repeat("x", 100_000)
	db.set(1, long)
	require.NoError(t, c.Set(t.Context(), 1, long))
	expect(t, c, 1, long, tiered.SourceDatabase)
}

func TestACheckedReadOfAnOffHeapEntryAsksOnlyForItsVersion(t *testing.T) {
	s := newSite(t)
	ids := s.addRows(30)
	c := s.node(t, fewObjects)
	require.NoError(t, c.Warm(t.Context(), ids))
	for _, id := range ids {
		expect(t, c, id, strconv.Itoa(id), tiered.SourceLocal, tiered.Checked)
	}
	assert.EqualValues(t, 30, c.Stats().VersionChecks)
}

func TestOffHeapEntriesExpireAndMayThenBeServedOnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		ids := db.addRows(100)
		c := db.alone(t, fewObjects, func(o *options) { o.LocalTTL, o.Loader.StaleOnError = time.Minute, time.Hour })
		require.NoError(t, c.Warm(t.Context(), ids))
		time.Sleep(10 * time.Minute)
		db.fail(errDatabase)
		for _, id := range ids {
			v, err := c.Get(t.Context(), id)
			require.ErrorIs(t, err, tiered.ErrStale)
			require.Equal(t, strconv.Itoa(id), v)
		}
		time.Sleep(time.Hour)
		assert.Zero(t, c.Stats().OffHeapEntries)
	})
}

func TestEachSweepTakesOnlyAPartOfALargeOffHeapTier(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		c := db.alone(t, fewObjects, func(o *options) { o.LoadMany, o.Consistency.SweepInterval = db.loadMany, time.Hour })
		require.NoError(t, c.Warm(t.Context(), db.addRows(3000)))
		time.Sleep(time.Hour + time.Minute)
		assert.Equal(t, 3000-10-1024, c.Stats().OffHeapEntries, "after one sweep, which also took the ten objects")
		time.Sleep(2 * time.Hour)
		assert.Zero(t, c.Stats().OffHeapEntries)
	})
}

// A brittleCodec panics as it decodes, once it is broken.
type brittleCodec struct {
	tiered.Codec[string]
	broken *atomic.Bool
}

func (c brittleCodec) Unmarshal(data []byte) (string, error) {
	if c.broken.Load() {
		panic(errors.New("broken"))
	}
	return c.Codec.Unmarshal(data)
}

func TestAnOffHeapValueThatCannotBeDecodedIsAMiss(t *testing.T) {
	codec := brittleCodec{tiered.JSON[string](), new(atomic.Bool)}
	c := newDatabase().alone(t, offHeap, func(o *options) { o.Values.Codec = codec })
	requireValue(t, c, 1, "one")
	codec.broken.Store(true)
	expect(t, c, 1, "one", tiered.SourceDatabase)
	assert.Positive(t, c.Stats().DamagedValues)
}

func TestWithoutRedisTheOffHeapTierStillTakesNoValueThatItsCodecChanges(t *testing.T) {
	db := newDatabase()
	db.set(1, "\xff")
	c := db.alone(t, offHeap)
	requireValue(t, c, 1, "\xff")
	requireValue(t, c, 1, "\xff")
	assert.Zero(t, c.Stats().OffHeapEntries)

	type hidden struct{ n int }
	_, err := tiered.New(tiered.Options[int, hidden]{
		Name: "hidden", OffHeapBytes: 1 << 20, Load: func(context.Context, int) (hidden, error) { return hidden{1}, nil },
	})
	assert.ErrorContains(t, err, "Values.Codec")
}

func TestABadOffHeapSizeIsNamed(t *testing.T) {
	for _, size := range []int64{-1, 4096, 1 << 50} {
		_, err := tiered.New(options{Name: "bad", Load: newDatabase().load, OffHeapBytes: size})
		assert.ErrorContains(t, err, "Options.OffHeapBytes")
	}
}
