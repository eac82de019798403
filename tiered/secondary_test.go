package tiered_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// changes are writes as the docs tell a writer to make them.
var changes = map[string]func(context.Context, *market) error{
	"a rename and a move by Update": func(ctx context.Context, m *market) error {
		m.save(ctx, item{1, "NEW", "hall", 10})
		return nil
	},
	"an insert into an empty list by Set": func(ctx context.Context, m *market) error {
		m.put(ctx, item{4, "new", "garden", 0})
		return m.Set(ctx, 4, item{4, "new", "garden", 0})
	},
	"a change of order by Update": func(ctx context.Context, m *market) error {
		m.save(ctx, item{2, "teapot", "kitchen", 0})
		return nil
	},
	"a delete": func(ctx context.Context, m *market) error {
		return m.Delete(ctx, 1, func(ctx context.Context) error { return m.remove(ctx, 1) })
	},
	"a swap of slugs and lists that names only the rows": func(ctx context.Context, m *market) error {
		m.put(ctx, item{1, "lamp", "hall", 10}, item{3, "kettle", "kitchen", 30})
		return m.Invalidate(ctx, 1, 3)
	},
	"a slug that passes from a deleted row to a new one": func(ctx context.Context, m *market) error {
		m.put(ctx, item{4, "kettle", "kitchen", 0})
		return errors.Join(m.remove(ctx, 1), m.Invalidate(ctx, 1, 4), m.byCategory.Invalidate(ctx, "kitchen"))
	},
	"an insert whose id is never named": func(ctx context.Context, m *market) error {
		m.put(ctx, item{4, "new", "garden", 0})
		return errors.Join(m.bySlug.Invalidate(ctx, "NEW"), m.byCategory.Invalidate(ctx, "garden"))
	},
	"a change of everything, and a Clear": func(ctx context.Context, m *market) error {
		m.put(ctx, item{4, "new", "garden", 0}, item{2, "teapot", "kitchen", 0})
		return m.Clear(ctx)
	},
}

func TestIndexAndListFollowEachKindOfChange(t *testing.T) {
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			inMarkets(t, func(t *testing.T, m *market) {
				m.requireRight()
				_, err := m.Get(t.Context(), 4)
				require.ErrorIs(t, err, tiered.ErrNotFound)

				m.rolledBack(t.Context(), func(ctx context.Context) {
					require.NoError(t, change(ctx, m))
					require.Empty(t, m.wrong(ctx, m.storefront), "inside the transaction")
					m.requireRight()
				})
				m.requireRight()

				require.NoError(t, change(t.Context(), m))
				m.requireRight()
			})
		})
	}
}

func TestAWarmIndexOrListCallsNeitherTheDatabaseNorRedis(t *testing.T) {
	m := newMarket(t, new(newSite(t)))
	m.requireRight()
	require.NoError(t, changes["a delete"](t.Context(), m))
	m.requireRight()

	slow := func() (n uint64) {
		for _, s := range []tiered.Stats{m.Stats(), m.bySlug.Stats(), m.byCategory.Stats()} {
			n += s.RedisHits + s.Misses + s.VersionChecks
		}
		return n
	}
	require.Eventually(t, func() bool {
		queries, reads := m.queries(), slow()
		return m.wrong(t.Context(), m.storefront) == "" && m.queries() == queries && slow() == reads
	}, patience, poll)
}

func TestAnIndexHitAllocatesNothing(t *testing.T) {
	m, ctx := newMarket(t, nil), t.Context()
	m.requireRight()
	require.Zero(t, testing.AllocsPerRun(100, func() { _, _ = m.bySlug.Get(ctx, "teapot") }))
}

func TestReadersOfARowThatHasLeftShareOneReload(t *testing.T) {
	s := newSite(t)
	pass := func() { // ages are rounded, and this Redis's clock moves only when it is told to
		time.Sleep(20 * time.Millisecond)
		s.redis.FastForward(time.Minute)
	}
	for _, m := range []*market{newMarket(t, nil), newMarket(t, &s)} {
		m.requireRight()
		pass()
		m.put(t.Context(), item{1, "gone", "shed", 0})
		require.NoError(t, m.Invalidate(t.Context(), 1))
		for _, n := range m.nodes {
			_, err := n.Lookup(t.Context(), 1, tiered.Checked)
			require.NoError(t, err)
		}
		time.Sleep(20 * time.Millisecond)

		slugLoads, listLoads := m.slugLoads.Load(), m.listLoads.Load()
		var readers sync.WaitGroup
		for i := range 100 {
			readers.Go(func() {
				n := m.nodes[i%len(m.nodes)]
				_, err := n.bySlug.Get(t.Context(), "kettle")
				assert.ErrorIs(t, err, tiered.ErrNotFound)
				items, err := n.byCategory.Get(t.Context(), "kitchen")
				assert.NoError(t, err)
				assert.Equal(t, []int{2}, idsOf(items))
			})
		}
		readers.Wait()
		require.EqualValues(t, 1, m.slugLoads.Load()-slugLoads)
		require.EqualValues(t, 1, m.listLoads.Load()-listLoads)
	}
}

func TestAColumnThatIgnoresCaseWithoutAKeyFunctionIsAnErrorAndNoFlood(t *testing.T) {
	inMarkets(t, func(t *testing.T, m *market) {
		m.put(t.Context(), item{4, "pan", "Kitchen", 15})
		for range 100 {
			_, err := m.bySlug.Get(t.Context(), "KETTLE")
			require.ErrorIs(t, err, tiered.ErrMismatch)
			require.ErrorContains(t, err, `Load gives the id "1" for "KETTLE", but Of gives "kettle"`)
			items, err := m.byCategory.Get(t.Context(), "kitchen")
			require.ErrorIs(t, err, tiered.ErrMismatch)
			require.Equal(t, []int{1, 2}, idsOf(items))
		}
		require.LessOrEqual(t, m.queries(), int64(14))
	}, func(_ *catalogue, o *storefrontOptions) { o.index.Key, o.list.Key = nil, nil })
}

func TestAnIDWithNoRowIsMissingAndNoFlood(t *testing.T) {
	inMarkets(t, func(t *testing.T, m *market) {
		var first uint64
		for range 100 {
			_, err := m.bySlug.Get(t.Context(), "dangling")
			require.ErrorIs(t, err, tiered.ErrNotFound)
			page, err := m.byCategory.Page(t.Context(), "kitchen", "", 2)
			require.NoError(t, err)
			require.Equal(t, tiered.Page[item]{Rows: []item{m.items[1], m.items[2]}}, page)
			loads := m.Stats().Loads + m.bySlug.Stats().Loads + m.byCategory.Stats().Loads
			first = cmp.Or(first, loads)
			require.Equal(t, first, loads, "only the first read reloads")
		}
		require.Less(t, first, uint64(20))
	}, func(_ *catalogue, o *storefrontOptions) {
		o.index.Load = func(context.Context, string) (int, error) { return 404, nil }
		o.list.Load = func(context.Context, string) ([]int, error) { return []int{405, 1, 1, 406, 407, 2}, nil }
	})
}

func TestARowThatTheFilterDeniesIsFoundByItsSlug(t *testing.T) {
	m := newMarket(t, new(newSite(t)), func(_ *catalogue, o *storefrontOptions) {
		o.cache.Filter.ExpectedKeys, o.cache.Filter.FalsePositiveRate = 1000, 1e-6
		o.cache.Filter.Keys = func(context.Context) iter.Seq2[int, error] {
			return func(yield func(int, error) bool) { _ = yield(1, nil) && yield(2, nil) }
		}
	})
	require.NoError(t, m.RebuildFilter(t.Context()))
	_, err := m.Get(t.Context(), 3)
	require.ErrorIs(t, err, tiered.ErrNotFound)
	m.requireRight()
}

func TestARowThatHasLeftIsNotShownWhileTheDatabaseIsDown(t *testing.T) {
	inMarkets(t, func(t *testing.T, m *market) {
		m.requireRight()
		m.save(t.Context(), item{1, "new", "hall", 0})
		m.down.Store(true)
		_, err := m.bySlug.Get(t.Context(), "kettle")
		require.ErrorIs(t, err, errDatabase)
		require.NotErrorIs(t, err, tiered.ErrStale)
		items, err := m.byCategory.Get(t.Context(), "kitchen")
		require.NoError(t, err)
		require.Equal(t, []int{2}, idsOf(items))

		require.NoError(t, m.Invalidate(t.Context(), 2))
		items, err = m.byCategory.Get(t.Context(), "kitchen")
		require.ErrorIs(t, err, errDatabase)
		require.Nil(t, items)
	}, func(_ *catalogue, o *storefrontOptions) { o.cache.Loader.StaleOnError = time.Hour })
}

func TestIndexBatchTakesOneQueryForIDsAndOneForRows(t *testing.T) {
	inMarkets(t, func(t *testing.T, m *market) {
		found, err := m.bySlug.GetMany(t.Context(), []string{"KETTLE", "kettle", "lamp", "none", strings.Repeat("x", tiered.MaxKeyBytes+1)})
		require.ErrorIs(t, err, tiered.ErrTooLarge)
		require.Equal(t, map[string]item{"KETTLE": m.items[1], "kettle": m.items[1], "lamp": m.items[3]}, found)
		require.EqualValues(t, 2, m.queries())
	}, func(db *catalogue, o *storefrontOptions) {
		o.index.LoadMany = func(context.Context, []string) (map[string]int, error) {
			db.slugLoads.Add(1)
			return map[string]int{"Kettle": 1, "lamp": 3}, nil
		}
	})
}

func TestAKeyThatCannotBeToldClearsTheIndex(t *testing.T) {
	broken := false
	m := newMarket(t, nil, func(_ *catalogue, o *storefrontOptions) {
		o.index.Of = func(it item) string {
			if broken {
				panic("no slug")
			}
			return it.Slug
		}
	})
	m.requireRight()
	broken = true
	m.save(t.Context(), item{4, "new", "shed", 0})
	broken = false
	m.requireRight()
}

func TestIndexesAndListsEndWithTheirCache(t *testing.T) {
	s := newSite(t)
	m := newMarket(t, &s, func(_ *catalogue, o *storefrontOptions) { o.cache.Remote.WriteBudget = time.Second })
	m.requireRight()
	s.redis.Close()
	require.ErrorIs(t, m.bySlug.Invalidate(t.Context(), "new"), tiered.ErrDeferred)
	require.Contains(t, m.Health().Problems, "1 writes wait for Redis (in test.slug)")

	err := m.Close()
	require.ErrorIs(t, err, tiered.ErrDeferred)
	require.ErrorContains(t, err, "test.slug")
	_, index := m.bySlug.Get(t.Context(), "kettle")
	_, list := m.byCategory.Get(t.Context(), "kitchen")
	_, another := tiered.NewList(m.Cache, tiered.ListOptions[string, int, item]{Name: "late", Of: func(item) string { return "" }, Load: m.idsInCategory})
	for _, err := range []error{index, list, another, m.byCategory.Invalidate(t.Context(), "hall")} {
		require.ErrorIs(t, err, tiered.ErrClosed)
	}
	require.False(t, m.bySlug.Health().Ready)
}

func TestNewIndexNamesWhatIsWrong(t *testing.T) {
	m := newMarket(t, nil)
	type indexOptions = tiered.IndexOptions[string, int, item]
	for want, spoil := range map[string]func(*indexOptions){
		"IndexOptions.Name is required":       func(o *indexOptions) { o.Name = "" },
		"IndexOptions.Of is required":         func(o *indexOptions) { o.Of = nil },
		"IndexOptions.Load is required":       func(o *indexOptions) { o.Load = nil },
		"Name must be 1 to 128":               func(o *indexOptions) { o.Name = "a b" },
		"already has an index or a list call": func(o *indexOptions) { o.Name = "category" },
	} {
		o := indexOptions{Name: "other", Of: func(it item) string { return fmt.Sprint(it.Rank) }, Load: m.idBySlug}
		spoil(&o)
		_, err := tiered.NewIndex(m.Cache, o)
		assert.ErrorContains(t, err, want)
	}
	_, err := tiered.NewIndex(nil, indexOptions{})
	require.ErrorContains(t, err, "needs a cache")
}
