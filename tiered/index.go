package tiered

import (
	"cmp"
	"context"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
)

// IndexOptions configures an [Index] whose keys are of type S, on a Cache[K, V].
// Name, Of and Load are required. The index takes its other settings from the cache.
type IndexOptions[S, K comparable, V any] struct {
	// Name tells the index from the cache's others, and is of the same characters
	// as the cache's. Redis, logs and metrics know it as "<cache>.<Name>".
	Name string

	// Of returns a row's key in this index. It runs on every read, and must not change the row.
	Of func(V) S

	// Load returns the id of the row that has a key, or an error for a missing
	// row as Options.Load does.
	Load func(ctx context.Context, key S) (K, error)

	// LoadMany is Load for several keys, and leaves out those that no row has.
	// Nil means that batches call Load for each key.
	LoadMany func(ctx context.Context, keys []S) (map[S]K, error)

	// Key names a key, as Options.Key does. Keys that the database takes for equal
	// must get one name: for a column that ignores case, use strings.ToLower.
	Key func(S) string

	// MaxEntries bounds the keys that a node keeps. Zero means the cache's
	// MaxEntries, or 10,000.
	MaxEntries int
}

// An Index finds a cache's rows by a unique secondary key, such as a slug, under
// the cache's promise. It caches each key's id, and takes the row from the cache.
// It is safe for concurrent use, and is cleared and closed with its cache.
//
// [Cache.Update] and [Cache.Set] invalidate the new row's key by themselves. Any
// other writer that gives a row a key names it with [Index.Invalidate]. Nobody
// need name a key that a row gives up.
type Index[S, K comparable, V any] struct {
	view view[S, K, V]
	has  func(row V, key S) bool
}

// NewIndex adds an index to a cache. Call it on every node, before the cache's first write.
func NewIndex[S, K comparable, V any](cache *Cache[K, V], opts IndexOptions[S, K, V]) (*Index[S, K, V], error) {
	ids := Options[S, idList[K]]{Key: opts.Key, MaxEntries: opts.MaxEntries}
	ids.Load = func(ctx context.Context, key S) (idList[K], error) {
		id, err := opts.Load(ctx, key)
		if err != nil {
			return idList[K]{}, err
		}
		return cache.idListOf(id)
	}
	if opts.LoadMany != nil {
		ids.LoadMany = func(ctx context.Context, keys []S) (map[S]idList[K], error) {
			found, err := opts.LoadMany(ctx, keys)
			lists := make(map[S]idList[K], len(found))
			for key, id := range found {
				list, tooLong := cache.idListOf(id)
				lists[key], err = list, cmp.Or(err, tooLong)
			}
			return lists, err
		}
	}
	v, err := newView(cache, viewOptions[S, V]{kind: "Index", name: opts.Name, of: opts.Of, hasLoad: opts.Load != nil}, ids)
	if err != nil {
		return nil, err
	}
	x := &Index[S, K, V]{v, func(row V, key S) bool { return opts.Of(row) == key }}
	if name := opts.Key; name != nil {
		x.has = func(row V, key S) bool { return name(opts.Of(row)) == name(key) }
	}
	return x, nil
}

// Get returns the row that has a key, or an error that matches [ErrNotFound]. It
// never returns a row for which Of gives another key. If the database goes on
// saying that such a row is the one, the error matches [ErrMismatch].
func (x *Index[S, K, V]) Get(ctx context.Context, key S) (V, error) {
	v, ordinary := &x.view, !x.view.rows.checks && scope.From(ctx).Ordinary()
	ids := v.ids.read(ctx, key, v.ids.hit(key, ordinary), read.Terms{})
	if ids.Value == nil {
		return v.rows.valueOf(nil), ids.Err
	}
	id := unboxed[idList[K]](ids.Value).All[0]
	row := v.rows.read(ctx, id, v.rows.hit(id, ordinary), read.Terms{})
	if ids.Err != nil || row.Err != nil || !x.has(unboxed[V](row.Value), key) {
		k, _ := v.ids.keyOf(key) // the read has checked its length
		row = v.reader.Mend(ctx, k, ids, row)
	}
	return v.rows.valueFrom(row), row.Err
}

// GetMany returns the rows of the keys that exist, with one batch for their ids
// and one for the rows. Its errors are those of [Cache.GetMany].
func (x *Index[S, K, V]) GetMany(ctx context.Context, keys []S) (map[S]V, error) {
	if err := errs.CheckBatch(len(keys)); err != nil {
		return nil, err
	}
	named, places, refused := x.view.ids.keysOf(keys)
	answers := x.view.reader.Find(ctx, named)
	err := read.Sift(answers, refused)
	found := make(map[S]V, len(keys))
	for i, a := range answers {
		if a.Value != nil {
			found[keys[places[i]]] = x.view.rows.valueFrom(a)
		}
	}
	return found, err
}

// Invalidate is [Cache.Invalidate] for keys that rows have been given. The rows
// themselves are invalidated on the cache. To survive a crash after the commit,
// call it before the commit, inside [Transact] or the function of an Update.
func (x *Index[S, K, V]) Invalidate(ctx context.Context, keys ...S) error {
	return x.view.ids.Invalidate(ctx, keys...)
}

// Clear is Invalidate for every key. It leaves the rows cached.
func (x *Index[S, K, V]) Clear(ctx context.Context) error { return x.view.ids.Clear(ctx) }

// Name returns the index's full name, such as "product.slug".
func (x *Index[S, K, V]) Name() string { return x.view.ids.Name() }

// Stats counts the reads and loads of ids. Those of rows count in the cache's.
func (x *Index[S, K, V]) Stats() Stats { return x.view.ids.Stats() }

// Health returns the index's state. The cache's own includes it.
func (x *Index[S, K, V]) Health() Health { return x.view.ids.Health() }
