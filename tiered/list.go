package tiered

import (
	"cmp"
	"context"
	"math"
	"reflect"
	"sort"
	"time"

	"github.com/tiercache/tiercache/internal/idlist"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/secondary"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// ListOptions configures a [List] whose keys are of type S, on a Cache[K, V].
// Name, Of and Load are required. The list takes its other settings from the cache.
type ListOptions[S, K comparable, V any] struct {
	// Name is as in [IndexOptions].
	Name string

	// Of returns the key of the list that a row is in. It runs for each row of
	// every read, and must not change the row.
	Of func(V) S

	// Load returns the ids of all rows under a key, in order. For paging, the order
	// must be total: end the ORDER BY with the id. A repeated id counts once.
	Load func(ctx context.Context, key S) ([]K, error)

	// Key is as in [IndexOptions].
	Key func(S) string

	// Manual keeps [Cache.Update] and [Cache.Set] from invalidating the row's list,
	// which otherwise costs each of them a reload of its ids. All writers must then
	// call [List.Invalidate] when they add a row to a list or change its order.
	Manual bool

	// MaxBytes bounds the memory of the ids that a node keeps. Zero means 64 MiB.
	MaxBytes int64
}

// A List gives the ordered rows of a cache under one key, such as a category's
// products, under the cache's promise. It caches each key's ids, and takes the rows
// from the cache. It is safe for concurrent use, and is cleared and closed with its cache.
//
// [Cache.Update] and [Cache.Set] invalidate the new row's list by themselves. Any
// other writer that adds a row to a list, or changes its order, names the list with
// [List.Invalidate]. Nobody need name a list that a row leaves.
type List[S, K comparable, V any] struct{ view view[S, K, V] }

// NewList adds a list to a cache. Call it on every node, before the cache's first write.
func NewList[S, K comparable, V any](cache *Cache[K, V], opts ListOptions[S, K, V]) (*List[S, K, V], error) {
	ids := Options[S, idList[K]]{Key: opts.Key, MaxBytes: cmp.Or(opts.MaxBytes, 64<<20)}
	ids.Load = func(ctx context.Context, key S) (idList[K], error) {
		all, err := opts.Load(ctx, key)
		if err != nil || len(all) == 0 {
			return idList[K]{}, cmp.Or(err, ErrNotFound)
		}
		return cache.idListOf(all...)
	}
	ids.Values.Size = func(_ S, list idList[K]) int64 { return idlist.Memory(reflect.ValueOf(list.All)) }
	ids.Values.TTL = func(_ S, list idList[K]) time.Duration { return refusalTTL(list.Refused, cache.engine) }
	v, err := newView(cache, viewOptions[S, V]{kind: "List", name: opts.Name, of: opts.Of, hasLoad: opts.Load != nil, manual: opts.Manual}, ids)
	if err != nil {
		return nil, err
	}
	return &List[S, K, V]{v}, nil
}

// Get returns all rows under a key, in order, which for an unknown key is none. A
// list of more than [MaxListIDs] gets [ErrTooLarge].
//
// It never returns a row for which Of gives another key. If the database goes on
// listing such a row, the others come with an error that matches [ErrMismatch].
// Rows also come with [ErrStale], and with no other error.
func (l *List[S, K, V]) Get(ctx context.Context, key S) ([]V, error) {
	page, err := l.read(ctx, key, secondary.Span{Limit: math.MaxInt})
	return page.Rows, err
}

// A Page is some rows of a list.
type Page[V any] struct {
	Rows []V
	// Next is the cursor for the rows that follow, or empty at the list's end. It is
	// about 200 characters that are safe in a URL, and works on every node.
	Next string
}

// Page is Get for up to limit rows, and reads no others. The cursor is empty for
// the first page, and then the last page's Next.
//
// If the list changes between pages, a row that stayed put is neither repeated nor
// skipped. For that the cursor names the 24 rows around it, of which any 6 may move
// or leave. If more do, it takes the place that most of them agree on, and if all
// have left the error matches [ErrBadCursor].
func (l *List[S, K, V]) Page(ctx context.Context, key S, cursor string, limit int) (Page[V], error) {
	return l.read(ctx, key, secondary.Span{Cursor: cursor, Limit: limit})
}

// PageFrom is Page for a list that is ordered by id, and needs no cursor. It starts
// at the first id for which reached is true, as that must be for all later ones.
func (l *List[S, K, V]) PageFrom(ctx context.Context, key S, reached func(id K) bool, limit int) (Page[V], error) {
	return l.read(ctx, key, secondary.Span{Limit: limit, Start: func(ids state.Value) int {
		all := unboxed[idList[K]](ids).All
		return sort.Search(len(all), func(i int) bool { return reached == nil || reached(all[i]) })
	}})
}

func (l *List[S, K, V]) read(ctx context.Context, key S, span secondary.Span) (page Page[V], err error) {
	v := &l.view
	k, err := v.ids.keyOf(key)
	if err != nil {
		return page, err
	}
	ids := v.ids.read(ctx, key, v.ids.hit(key, !v.ids.checks && scope.From(ctx).Ordinary()), read.Terms{})
	rows, next, err := v.reader.Page(ctx, k, ids, span)
	if rows != nil {
		page = Page[V]{make([]V, len(rows)), next}
	}
	for i, row := range rows {
		page.Rows[i] = v.rows.valueFrom(row)
	}
	return page, err
}

// Invalidate is [Index.Invalidate] for lists that have gained a row or changed their order.
func (l *List[S, K, V]) Invalidate(ctx context.Context, keys ...S) error {
	return l.view.ids.Invalidate(ctx, keys...)
}

// Clear is Invalidate for every key. It leaves the rows cached.
func (l *List[S, K, V]) Clear(ctx context.Context) error { return l.view.ids.Clear(ctx) }

// Name returns the list's full name, such as "product.category".
func (l *List[S, K, V]) Name() string { return l.view.ids.Name() }

// Stats counts the reads and loads of ids. Those of rows count in the cache's.
func (l *List[S, K, V]) Stats() Stats { return l.view.ids.Stats() }

// Health returns the list's state. The cache's own includes it.
func (l *List[S, K, V]) Health() Health { return l.view.ids.Health() }
