package tiered

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/tiercache/tiercache/remote"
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
	return c.finish(ctx, u, &value, remote.Doubt{})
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
	doubt := c.doubt(true)                                    // stands if fn panics
	defer func() { _ = c.finish(ctx, u, committed, doubt) }() // a deferral is reported, not returned
	v, err := fn(fnCtx)
	if err == nil {
		committed, doubt = v, remote.Doubt{}
	} else {
		doubt = c.doubt(fnCtx.Err() != nil || isCutShort(err))
	}
	return err
}

// doubt allows for a commit after a failure. A driver that stops waiting leaves
// its statement running, perhaps behind a lock; other errors get a short allowance.
func (c *Cache[K, V]) doubt(cutShort bool) remote.Doubt {
	if cutShort {
		return remote.Doubt{For: c.opts.Consistency.markLife(), Likely: true}
	}
	return remote.Doubt{For: c.opts.MaxStaleness + c.opts.Consistency.ReplicaLag}
}

func isCutShort(err error) bool {
	_, network := errors.AsType[net.Error](err) // context.DeadlineExceeded is one
	return network || errors.Is(err, context.Canceled) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

func (o *ConsistencyOptions) markLife() time.Duration { return o.UpdateTimeout + o.ReplicaLag + grace }

// An update is a change between its two writes. Its flight notes other writes,
// which would make the order in the database unknown.
type update[K comparable, V any] struct {
	write  versioning.Write
	mark   remote.Mark
	first  remote.Written
	flight *flight[K, V]
	began  versioning.Instant
}

// begin makes the first write. Unless it fails, the caller must call finish.
func (c *Cache[K, V]) begin(ctx context.Context, id K, op versioning.Op, requireRedis bool) (*update[K, V], error) {
	k, err := c.keyOf(id)
	if err != nil {
		return nil, err
	}
	if err := c.startWrite(); err != nil {
		return nil, err
	}
	u := &update[K, V]{write: k.write(op), mark: remote.NewMark(k.write(op))}
	if c.store != nil {
		_, end := c.report.span(ctx, EventRedisCall, "write", 1)
		u.first = c.store.Begin(u.mark)
		end(u.first.Err)
		if u.first.Err != nil && requireRedis {
			c.work.Done()
			return nil, fmt.Errorf("%w: %w", ErrUnavailable, u.first.Err)
		}
	}
	c.mu.Lock()
	defer c.unlock()
	u.flight, u.began = c.takeOffLocked(nil, k), c.now()
	c.updates[u] = u.first.At.Epoch
	return u, nil
}

// finish makes the second write, and caches the value if it is surely the database's last.
func (c *Cache[K, V]) finish(ctx context.Context, u *update[K, V], value *V, doubt remote.Doubt) error {
	defer c.work.Done()
	c.mu.Lock()
	delete(c.updates, u)
	if c.lag != nil && doubt.For > 0 {
		c.lag.mark(u.write, c.now()+doubt.For)
	}
	c.unlock()

	f := u.flight
	var d draft[V]
	if value != nil {
		d = c.draftWritten(f, *value)
	}
	var stored remote.Stored
	sentAt := c.now()
	if c.store != nil {
		_, end := c.report.span(ctx, EventRedisCall, "write", 1)
		stored = c.store.End(u.mark, u.first.At, doubt, d.sealed, d.remoteTTL())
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
	f.hot = c.takesHotTTL(f.key)
	return c.draft(f, row[V]{value: value}, c.store != nil)
}
