package tiered

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// Invalidate drops keys on all nodes. Call it after a database write made
// elsewhere has committed. It goes through even if ctx has ended, and returns
// [ErrDeferred] if Redis could not be told yet. A key that is too long gets an
// error and does not stop the others.
func (c *Cache[K, V]) Invalidate(ctx context.Context, keys ...K) error {
	var refused error
	writes := make([]versioning.Write, 0, len(keys))
	for _, id := range keys {
		if k, err := c.keyOf(id); err != nil {
			refused = cmp.Or(refused, err)
		} else {
			writes = append(writes, k.write(versioning.OpDelete))
		}
	}
	return both(c.write(ctx, writes), refused)
}

// InvalidateTags is Invalidate for every value that has one of the tags. Its
// cost does not depend on how many those are.
func (c *Cache[K, V]) InvalidateTags(ctx context.Context, tags ...string) error {
	var refused error
	var writes []versioning.Write
	for _, tag := range tags {
		if err := checkLength("tag", tag); err != nil {
			refused = cmp.Or(refused, err)
		} else {
			writes = append(writes, c.everywhere(versioning.OpTag, tag)...)
		}
	}
	return both(c.write(ctx, writes), refused)
}

// Clear is Invalidate for every key. Its cost does not depend on how many there
// are: the old values stay in Redis, unread, until their TTL ends.
func (c *Cache[K, V]) Clear(ctx context.Context) error {
	return c.write(ctx, c.everywhere(versioning.OpClear, ""))
}

func both(a, b error) error {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	return fmt.Errorf("%w; %w", a, b)
}

func (k key[K]) write(op versioning.Op) versioning.Write {
	return versioning.Write{Partition: k.Partition, Op: op, Name: k.Name}
}

// everywhere returns a write for each partition.
func (c *Cache[K, V]) everywhere(op versioning.Op, name string) []versioning.Write {
	writes := make([]versioning.Write, len(c.parts))
	for p := range writes {
		writes[p] = versioning.Write{Partition: p, Op: op, Name: name}
	}
	return writes
}

// startWrite keeps Close waiting until the caller calls c.work.Done.
func (c *Cache[K, V]) startWrite() error {
	c.mu.Lock()
	defer c.unlock()
	if c.closed {
		return ErrClosed
	}
	c.work.Add(1)
	return nil
}

// write is the write path: tell Redis, or queue; then apply locally.
func (c *Cache[K, V]) write(ctx context.Context, writes []versioning.Write) (err error) {
	if err := c.startWrite(); err != nil {
		return err
	}
	defer c.work.Done()
	results := make([]remote.Written, len(writes))
	if c.store != nil && len(writes) > 0 {
		_, end := c.report.span(ctx, EventRedisCall, "write", len(writes))
		results = c.store.Write(writes)
		defer func() { end(err) }()
	}
	for chunk := range slices.Chunk(writes, planChunk) {
		err = cmp.Or(err, c.commit(chunk, results[:len(chunk)], nil, nil))
		results = results[len(chunk):]
	}
	return err
}

// commit applies the node's own writes once Redis has answered, and defers
// those that failed. Applying them any earlier would let a concurrent read
// bring the old value back. An Update passes its flight and its entry, if any,
// which must land with nothing between.
func (c *Cache[K, V]) commit(writes []versioning.Write, results []remote.Written, own *flight[K, V], e *entry[K, V]) (err error) {
	c.mu.Lock()
	if own != nil {
		c.deregisterLocked(own) // its own write does not overlap it
	}
	overflows := 0
	for i, w := range writes {
		if results[i].Err != nil && c.queue.Add(w) {
			overflows++
		}
		if lag := c.opts.Consistency.ReplicaLag; c.lag != nil && lag > 0 {
			c.lag.mark(w, c.now()+lag)
		}
		c.applyLocked(w, results[i].At)
	}
	if e != nil {
		c.installLocked(own, e)
	}
	flushed := c.flushed
	c.unlock()

	c.report.writes.Add(uint64(len(writes)))
	c.report.overflowed(overflows)
	for i, w := range writes {
		if cause := results[i].Err; cause != nil {
			c.report.deferredWrite(w, cause)
			if err == nil {
				err = fmt.Errorf("%w: %w", ErrDeferred, cause)
			}
		}
	}
	if err != nil && flushed { // nobody is left to replay it
		return c.flush()
	} else if err != nil {
		c.wakeReplay.send()
	}
	return err
}

// applyLocked makes a write take effect on this node, whoever made it. Whatever
// was read at or after its position stays.
func (c *Cache[K, V]) applyLocked(w versioning.Write, at versioning.Position) {
	switch cuts := &c.parts[w.Partition].cuts; w.Op {
	case versioning.OpClear:
		cuts.Clear(at)
		c.changed = true
		c.wakeSweep.send() // to free the memory
	case versioning.OpTag:
		cuts.Tag(w.Name, at)
		c.changed = true
	default:
		for _, f := range c.flights[w.Name] {
			f.overlap.Note(at)
		}
		if e := c.tier.peekName(w.Name); e != nil && !e.stamp.Load().AsOf.Includes(at) {
			c.tier.delete(e.key)
		}
	}
}
