package tiered_test

import (
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// shelf adds rows from 100 up to the category "shelf", in the order of their ids.
func shelf(rows int) func(*catalogue, *storefrontOptions) {
	return func(db *catalogue, _ *storefrontOptions) {
		for id := 100; id < 100+rows; id++ {
			db.items[id] = item{id, strconv.Itoa(id), "shelf", id}
		}
	}
}

func TestAPageLoadsOnlyItsRowsInOneBatch(t *testing.T) {
	inMarkets(t, func(t *testing.T, m *market) {
		first, err := m.byCategory.Page(t.Context(), "shelf", "", 20)
		require.NoError(t, err)
		second, err := m.nodes[len(m.nodes)-1].byCategory.Page(t.Context(), "SHELF", first.Next, 3)
		require.NoError(t, err)
		require.Equal(t, []int{120, 121, 122}, idsOf(second.Rows))
		require.Equal(t, []int64{1, 2, 23}, []int64{m.listLoads.Load(), m.rowLoads.Load(), m.loadedRows.Load()})
	}, shelf(1000))
}

func TestPagingKeepsItsPlaceWhileRowsComeAndGo(t *testing.T) {
	inMarkets(t, func(t *testing.T, m *market) {
		ctx := t.Context()
		var shown, changed []int
		for cursor, pages := "", 0; cursor != "" || pages == 0; pages++ {
			page, err := m.byCategory.Page(ctx, "shelf", cursor, 10)
			require.NoError(t, err)
			if shown, cursor = append(shown, idsOf(page.Rows)...), page.Next; cursor == "" {
				break
			}
			require.Len(t, page.Rows, 10)
			last := page.Rows[9]
			switch pages % 3 {
			case 0:
				require.NoError(t, m.Delete(ctx, last.ID, func(ctx context.Context) error { return m.remove(ctx, last.ID) }))
			case 1:
				m.save(ctx, item{last.ID, last.Slug, "shelf", 9999})
			default:
				m.save(ctx, item{1000 + pages, "", "shelf", 0})
			}
			m.save(ctx, item{last.ID + 2, "", "hall", 0})
			changed = append(changed, last.ID, last.ID+2)
		}
		for id := 100; id < 200; id++ {
			if at := slices.Index(shown, id); !slices.Contains(changed, id) {
				require.True(t, at >= 0 && !slices.Contains(shown[at+1:], id), "row %d in %v", id, shown)
			}
		}
	}, shelf(100))
}

func TestPageFromStartsAtAnIDThatNeedNotBeListed(t *testing.T) {
	m := newMarket(t, nil, shelf(10))
	for after, want := range map[int][]int{0: {100, 101}, 104: {105, 106}, 108: {109}, 500: nil} {
		page, err := m.byCategory.PageFrom(t.Context(), "shelf", func(id int) bool { return id > after }, 2)
		require.NoError(t, err)
		require.Equal(t, want, idsOf(page.Rows))
		require.Equal(t, after < 108, page.Next != "")
	}
}

func TestPageRefusesABadLimitOrCursor(t *testing.T) {
	m := newMarket(t, nil)
	_, err := m.byCategory.Page(t.Context(), "kitchen", "", 0)
	require.ErrorContains(t, err, "limit must be at least 1")
	page, err := m.byCategory.Page(t.Context(), "kitchen", "", 1)
	require.NoError(t, err)
	_, err = m.byCategory.Page(t.Context(), "hall", page.Next, 1)
	require.ErrorIs(t, err, tiered.ErrBadCursor)
	page, err = m.byCategory.Page(t.Context(), "kitchen", page.Next, math.MaxInt)
	require.NoError(t, err)
	require.Equal(t, []int{2}, idsOf(page.Rows))
}

func TestAManualListIsLeftToItsWriters(t *testing.T) {
	m := newMarket(t, nil, func(_ *catalogue, o *storefrontOptions) { o.list.Manual = true })
	m.requireRight()
	loads := m.listLoads.Load()
	m.save(t.Context(), item{1, "new", "kitchen", 10})
	m.requireRight()
	require.Equal(t, loads, m.listLoads.Load())

	require.NoError(t, changes["a change of everything, and a Clear"](t.Context(), m))
	items, err := m.byCategory.Get(t.Context(), "garden")
	require.NoError(t, err)
	require.Equal(t, []int{4}, idsOf(items))
}

func TestTheLongestListIsSharedAndALongerOneRefusedWithoutAFlood(t *testing.T) {
	m := newMarket(t, new(newSite(t)), shelf(5), func(db *catalogue, o *storefrontOptions) {
		o.list.Load = func(_ context.Context, category string) ([]int, error) {
			db.listLoads.Add(1)
			ids := make([]int, tiered.MaxListIDs+len(category)-len("shelf"))
			for i := range ids {
				ids[i] = 100 + i
			}
			return ids, nil
		}
	})
	for _, n := range slices.Repeat(m.nodes, 2) {
		page, err := n.byCategory.Page(t.Context(), "shelf", "", 2)
		require.NoError(t, err)
		require.Equal(t, []int{100, 101}, idsOf(page.Rows))
		_, err = n.byCategory.Get(t.Context(), "shelfs")
		require.ErrorIs(t, err, tiered.ErrTooLarge)
		require.ErrorContains(t, err, `the list "shelfs" of test.category has 500001 ids, and the limit is 500000`)
	}
	require.EqualValues(t, 2, m.listLoads.Load())
}

func TestAListWhoseIDsTakeTooManyBytesIsRefused(t *testing.T) {
	rows := open(t, tiered.Options[string, string]{})
	list, err := tiered.NewList(rows, tiered.ListOptions[int, string, string]{
		Name: "all", Of: func(string) int { return 0 },
		Load: func(context.Context, int) (ids []string, _ error) {
			for i := range 1000 {
				ids = append(ids, strings.Repeat("x", 10_000)+strconv.Itoa(i))
			}
			return ids, nil
		},
	})
	require.NoError(t, err)
	_, err = list.Get(t.Context(), 0)
	require.ErrorContains(t, err, "has 1000 ids, which take more than the limit of 8388608 bytes")
}

func TestAWholeListIsLoadedInBatchesThatDatabasesTake(t *testing.T) {
	m := newMarket(t, nil, shelf(25_000))
	items, err := m.byCategory.Get(t.Context(), "shelf")
	require.NoError(t, err)
	require.Len(t, items, 25_000)
	require.True(t, slices.IsSorted(idsOf(items)))
	require.EqualValues(t, 3, m.rowLoads.Load())
}
