package tiered_test

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

type item struct {
	ID             int
	Slug, Category string
	Rank           int
}

// A catalogue is a table whose text columns ignore case. It takes its
// transaction from the context.
type catalogue struct {
	rowLoads, loadedRows, slugLoads, listLoads atomic.Int64
	down                                       atomic.Bool

	mu    sync.Mutex
	items map[int]item
}

type catalogueTx struct{}

func (db *catalogue) with(ctx context.Context, fn func(map[int]item)) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.down.Load() {
		return errDatabase
	}
	items, inTx := ctx.Value(catalogueTx{}).(map[int]item)
	if !inTx {
		items = db.items
	}
	fn(items)
	return nil
}

// rolledBack runs fn in a transaction that does not commit.
func (db *catalogue) rolledBack(ctx context.Context, fn func(context.Context)) {
	_ = tiered.Transact(ctx, func(ctx context.Context) error {
		var draft map[int]item
		_ = db.with(ctx, func(items map[int]item) { draft = maps.Clone(items) })
		fn(context.WithValue(ctx, catalogueTx{}, draft))
		return nil
	})
}

func (db *catalogue) put(ctx context.Context, changed ...item) {
	_ = db.with(ctx, func(items map[int]item) {
		for _, it := range changed {
			items[it.ID] = it
		}
	})
}

func (db *catalogue) remove(ctx context.Context, id int) error {
	return db.with(ctx, func(items map[int]item) { delete(items, id) })
}

func (db *catalogue) rows(ctx context.Context, ids []int) (map[int]item, error) {
	db.rowLoads.Add(1)
	db.loadedRows.Add(int64(len(ids)))
	found := map[int]item{}
	return found, db.with(ctx, func(items map[int]item) {
		for _, id := range ids {
			if it, ok := items[id]; ok {
				found[id] = it
			}
		}
	})
}

func (db *catalogue) where(ctx context.Context, match func(item) bool) (ids []int, err error) {
	err = db.with(ctx, func(items map[int]item) {
		byRank := func(a, b item) int { return cmp.Or(a.Rank-b.Rank, a.ID-b.ID) }
		ids = idsOf(slices.SortedFunc(slices.Values(slices.DeleteFunc(slices.Collect(maps.Values(items)), func(it item) bool { return !match(it) })), byRank))
	})
	return ids, err
}

func (db *catalogue) idBySlug(ctx context.Context, slug string) (int, error) {
	db.slugLoads.Add(1)
	ids, err := db.where(ctx, func(it item) bool { return strings.EqualFold(it.Slug, slug) })
	if len(ids) == 0 {
		return 0, cmp.Or(err, tiered.ErrNotFound)
	}
	return ids[0], nil
}

func (db *catalogue) idsInCategory(ctx context.Context, category string) ([]int, error) {
	db.listLoads.Add(1)
	return db.where(ctx, func(it item) bool { return strings.EqualFold(it.Category, category) })
}

func (db *catalogue) queries() int64 {
	return db.rowLoads.Load() + db.slugLoads.Load() + db.listLoads.Load()
}

func idsOf(items []item) (ids []int) {
	for _, it := range items {
		ids = append(ids, it.ID)
	}
	return ids
}

// A storefront is one node over a catalogue.
type storefront struct {
	*tiered.Cache[int, item]
	bySlug     *tiered.Index[string, int, item]
	byCategory *tiered.List[string, int, item]
}

type storefrontOptions struct {
	cache tiered.Options[int, item]
	index tiered.IndexOptions[string, int, item]
	list  tiered.ListOptions[string, int, item]
}

// A market is a catalogue and its nodes. Writes go to the first, and reads to all.
type market struct {
	*catalogue
	storefront
	t     *testing.T
	nodes []storefront
}

// newMarket has a kettle and a teapot in the kitchen, and a lamp in the hall. Its
// bound is long, so that what happens is the work of messages and not of time.
func newMarket(t *testing.T, s *site, tweaks ...func(*catalogue, *storefrontOptions)) *market {
	m := &market{t: t, catalogue: &catalogue{items: map[int]item{
		1: {1, "kettle", "kitchen", 10}, 2: {2, "teapot", "kitchen", 20}, 3: {3, "lamp", "hall", 30},
	}}}
	for len(m.nodes) == 0 || s != nil && len(m.nodes) < 2 {
		o := storefrontOptions{
			tiered.Options[int, item]{LoadMany: m.rows, MaxStaleness: 10 * time.Minute, NotFoundTTL: time.Hour},
			tiered.IndexOptions[string, int, item]{Name: "slug", Of: func(it item) string { return it.Slug }, Load: m.idBySlug, Key: strings.ToLower},
			tiered.ListOptions[string, int, item]{Name: "category", Of: func(it item) string { return it.Category }, Load: m.idsInCategory, Key: strings.ToLower},
		}
		if s != nil {
			o.cache.Redis, o.cache.Remote.LeaseWait, o.cache.Remote.WriteBudget = s.client(t), patience, patience
		}
		for _, tweak := range tweaks {
			tweak(m.catalogue, &o)
		}
		n, err := storefront{Cache: open(t, o.cache)}, error(nil)
		n.bySlug, err = tiered.NewIndex(n.Cache, o.index)
		require.NoError(t, err)
		n.byCategory, err = tiered.NewList(n.Cache, o.list)
		require.NoError(t, err)
		awaitHealth(t, n.Cache)
		m.nodes = append(m.nodes, n)
	}
	m.storefront = m.nodes[0]
	return m
}

// inMarkets runs a test on one node without Redis, and on two with it.
func inMarkets(t *testing.T, test func(*testing.T, *market), tweaks ...func(*catalogue, *storefrontOptions)) {
	t.Run("alone", func(t *testing.T) { test(t, newMarket(t, nil, tweaks...)) })
	t.Run("redis", func(t *testing.T) { test(t, newMarket(t, new(newSite(t)), tweaks...)) })
}

// save writes a row through Update.
func (m *market) save(ctx context.Context, it item) {
	_, err := m.Update(ctx, it.ID, func(ctx context.Context) (item, error) { m.put(ctx, it); return it, nil })
	require.NoError(m.t, err)
}

// wrong returns the first slug or category that a node answers unlike the database.
func (m *market) wrong(ctx context.Context, n storefront) string {
	var items map[int]item
	require.NoError(m.t, m.with(ctx, func(all map[int]item) { items = maps.Clone(all) }))
	for _, slug := range []string{"kettle", "KETTLE", "teapot", "lamp", "new", "New"} {
		var want item
		if ids, _ := m.where(ctx, func(it item) bool { return strings.EqualFold(it.Slug, slug) }); ids != nil {
			want = items[ids[0]]
		}
		got, err := n.bySlug.Get(ctx, slug)
		if got == (item{}) {
			require.ErrorIs(m.t, err, tiered.ErrNotFound)
		}
		found, err := n.bySlug.GetMany(ctx, []string{slug, "none"})
		if require.NoError(m.t, err); got != want || found[slug] != want {
			return slug
		}
	}
	for _, category := range []string{"kitchen", "Hall", "garden"} {
		ids, _ := m.where(ctx, func(it item) bool { return strings.EqualFold(it.Category, category) })
		got, err := n.byCategory.Get(ctx, category)
		if require.NoError(m.t, err); !slices.EqualFunc(got, ids, func(it item, id int) bool { return it == items[id] }) {
			return category
		}
	}
	return ""
}

// requireRight holds the writer to its next read, and the others to their messages.
func (m *market) requireRight() {
	m.t.Helper()
	require.Empty(m.t, m.wrong(m.t.Context(), m.storefront), "on the writer")
	for _, n := range m.nodes[1:] {
		for deadline := time.Now().Add(patience); m.wrong(m.t.Context(), n) != ""; time.Sleep(poll) {
			require.True(m.t, time.Now().Before(deadline), "on another node")
		}
	}
}
