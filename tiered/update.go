package tiered

import (
	"context"
	"fmt"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// Update runs fn, which writes the database and returns the row as committed,
// and makes that the key's value on all nodes. It is safe against concurrent
// writers and against a crash after the commit. fn's context ends after
// Consistency.UpdateTimeout. If fn fails or panics the key is invalidated, since
// the write may have happened all the same.
//
// Once fn has run, the result is fn's own: a write that Redis could not be told
// of yet is deferred with no error, so that nobody repeats a committed purchase.
func (c *Cache[K, V]) Update(ctx context.Context, key K, fn func(ctx context.Context) (V, error)) (V, error) {
	var v V
	err := c.change(ctx, key, versioning.OpUpdate, func(ctx context.Context) (_ *V, err error) {
		v, err = fn(ctx)
		return &v, err
	})
	return v, err
}

// Delete is Update for a function that deletes the row, or changes it without
// reading it back. The next read loads the key.
func (c *Cache[K, V]) Delete(ctx context.Context, key K, fn func(ctx context.Context) error) error {
	return c.change(ctx, key, versioning.OpDelete, func(ctx context.Context) (*V, error) { return nil, fn(ctx) })
}

// Set makes value the key's value on all nodes, after a database write made
// elsewhere. It goes through even if ctx has ended, and returns [ErrDeferred] if
// Redis could not be told yet.
//
// Set cannot know in which order two writers reached the database. Where they
// may race, use Update or Invalidate.
func (c *Cache[K, V]) Set(ctx context.Context, key K, value V) error {
	u, err := c.begin(ctx, key, versioning.OpUpdate, false)
	if err != nil {
		return err
	}
	return c.finish(ctx, u, &value)
}

// change runs fn between an update's two writes. fn returns the new value, if it knows it.
func (c *Cache[K, V]) change(ctx context.Context, id K, op versioning.Op, fn func(context.Context) (*V, error)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// The timeout starts before the mark is made, so it ends before the mark does.
	fnCtx, cancel := context.WithTimeout(ctx, c.opts.Consistency.UpdateTimeout)
	defer cancel()
	u, err := c.begin(ctx, id, op, c.opts.Consistency.RequireRedis)
	if err != nil {
		return err
	}
	var committed *V
	defer func() { _ = c.finish(ctx, u, committed) }() // a deferral is reported, not returned
	v, err := fn(fnCtx)
	if err == nil {
		committed = v
	}
	return err
}

// An update is a change between its two writes. Its flight notes other writes,
// which would make the order in the database unknown.
type update[K comparable, V any] struct {
	write  versioning.Write
	mark   remote.Mark
	flight *flight[K, V]
	began  versioning.Instant
}

func (c *Cache[K, V]) begin(ctx context.Context, id K, op versioning.Op, requireRedis bool) (u update[K, V], err error) {
	if c.isClosed() {
		return u, ErrClosed
	}
	k, err := c.keyOf(id)
	if err != nil {
		return u, err
	}
	u.write = k.write(op)
	if c.store != nil {
		_, end := c.report.span(ctx, EventRedisCall, "write", 1)
		u.mark = c.store.Begin(u.write)
		end(u.mark.Err)
		if u.mark.Err != nil && requireRedis {
			return u, fmt.Errorf("%w: %w", ErrUnavailable, u.mark.Err)
		}
	}
	c.mu.Lock()
	defer c.unlock()
	u.flight, u.began = c.takeOffLocked(nil, k), c.now()
	return u, nil
}

// finish makes the second write, and caches the value if it is surely the database's last.
func (c *Cache[K, V]) finish(ctx context.Context, u update[K, V], value *V) error {
	f := u.flight
	var d draft[V]
	if value != nil {
		d = c.draftWritten(f, *value)
	}
	var stored remote.Stored
	sentAt := c.now()
	if c.store != nil {
		_, end := c.report.span(ctx, EventRedisCall, "write", 1)
		stored = c.store.End(u.mark, d.sealed, d.remoteTTL())
		end(stored.Err)
	}

	// Where Redis answered, it has judged whether another write overlapped.
	// Elsewhere only this node's writes are known, and the entry has no version.
	var e *entry[K, V]
	if d.Life > 0 && (stored.Version != 0 || stored.At == versioning.Position{}) {
		e = c.entryOf(f, d, stored, u.began, sentAt)
	}
	return c.commit([]versioning.Write{u.write}, []remote.Written{{Err: stored.Err, At: stored.At}}, f, e)
}

// draftWritten is draft for a value that its writer still holds.
func (c *Cache[K, V]) draftWritten(f *flight[K, V], value V) draft[V] {
	if clone := c.opts.Values.Clone; clone != nil {
		if err := guard("Values.Clone", func() error { value = clone(value); return nil }); err != nil {
			c.report.uncacheable(f.key.Name, err)
			return draft[V]{}
		}
	}
	f.hot = c.opts.Values.HotTTL > 0 && c.isHot(f.key)
	return c.draft(f, row[V]{value: value}, c.store != nil)
}
