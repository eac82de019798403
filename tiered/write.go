package tiered

import (
	"context"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/write"
	"github.com/tiercache/tiercache/versioning"
)

// Update runs fn, which writes the database and returns the row as committed,
// and makes that the key's value on all nodes. It is safe against concurrent
// writers and against a crash after the commit. fn's context ends after
// Consistency.UpdateTimeout. If fn fails or panics the write may have happened,
// or may yet, so the key is invalidated and for a while cached only briefly.
//
// Once fn has run, the result is fn's own: a write that Redis could not be told
// of yet is deferred with no error, so that nobody repeats a committed purchase.
//
// It also invalidates the new row's key in each [Index] and [List] of the cache.
//
// Caches that fn uses with its context behave as inside [Transact]. An Update
// that is itself inside one stores nothing, and invalidates the key at its end.
func (c *Cache[K, V]) Update(ctx context.Context, key K, fn func(ctx context.Context) (V, error)) (V, error) {
	var v V
	err := c.update(ctx, key, versioning.OpUpdate, func(ctx context.Context) (_ state.Value, err error) {
		v, err = fn(ctx)
		return boxed(v), err
	})
	return v, err
}

// Delete is Update for a function that deletes the row, or changes it without
// reading it back. The next read loads the key.
func (c *Cache[K, V]) Delete(ctx context.Context, key K, fn func(ctx context.Context) error) error {
	return c.update(ctx, key, versioning.OpDelete, func(ctx context.Context) (state.Value, error) { return nil, fn(ctx) })
}

func (c *Cache[K, V]) update(ctx context.Context, key K, op versioning.Op, change write.Change) error {
	k, err := c.keyOf(key)
	if err != nil {
		return err
	}
	return c.engine.Writer.Update(ctx, k, op, change)
}

// Set makes value the key's value on all nodes, after a database write made
// elsewhere. It goes through even if ctx has ended, and returns [ErrDeferred] if
// Redis could not be told yet. Like Update, it sees to indexes and lists.
//
// Set cannot know in which order two writers reached the database. Where they
// may race, use Update or Invalidate.
func (c *Cache[K, V]) Set(ctx context.Context, key K, value V) error {
	k, err := c.keyOf(key)
	if err != nil {
		return err
	}
	return c.engine.Writer.Set(ctx, k, boxed(value))
}

// Invalidate drops keys on all nodes. Call it after a database write made
// elsewhere has committed. It goes through even if ctx has ended, and returns
// [ErrDeferred] if Redis could not be told yet. A key that is too long gets an
// error and does not stop the others. Inside [Transact], call it before the commit.
func (c *Cache[K, V]) Invalidate(ctx context.Context, keys ...K) error {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = c.keys.encode(key).Name
	}
	return c.engine.Writer.InvalidateKeys(ctx, names)
}

// InvalidateTags is Invalidate for every value of this cache that has one of the
// tags. Its cost does not depend on how many those are.
func (c *Cache[K, V]) InvalidateTags(ctx context.Context, tags ...string) error {
	return c.engine.Writer.InvalidateTags(ctx, tags)
}

// Clear is Invalidate for every key. Its cost does not depend on how many there
// are: the old values stay in Redis, unread, until their TTL ends. It clears the
// cache's indexes and lists too.
func (c *Cache[K, V]) Clear(ctx context.Context) error { return c.engine.Writer.Clear(ctx) }

// RebuildFilter builds the Bloom filter anew from Filter.Keys, while the old one
// goes on serving. The cache does so by itself when the filter is missing or
// old; call this to wait for a filter, or after adding rows behind the cache's back.
func (c *Cache[K, V]) RebuildFilter(ctx context.Context) error { return c.engine.RebuildFilter(ctx) }
