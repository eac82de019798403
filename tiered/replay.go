package tiered

import (
	"fmt"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// replayBatch is how many deferred writes go in one round trip.
const replayBatch = 1024

// replays sends deferred writes whenever Redis may be back, until Close.
func (c *Cache[K, V]) replays() {
	for {
		select {
		case <-c.life.Done():
			return
		case <-c.wakeReplay:
		}
		c.restoreMarks()
		if c.replay() {
			c.wakeReplay.send() // there may be more
		}
	}
}

// unmarkedLocked returns the open updates whose marks Redis lacks and could now take.
func (c *Cache[K, V]) unmarkedLocked() (updates []*update[K, V]) {
	for u, epoch := range c.updates {
		if p := u.write.Partition; epoch < c.parts[p].view.Epoch() && c.store.Writable(p) {
			updates = append(updates, u)
		}
	}
	return updates
}

// restoreMarks marks the updates that began during an outage or before a loss of
// history, in case their writers die after the commit.
func (c *Cache[K, V]) restoreMarks() {
	c.mu.Lock()
	updates := c.unmarkedLocked()
	c.unlock()
	for _, u := range updates {
		marked := c.store.Begin(u.mark)
		c.mu.Lock()
		if _, open := c.updates[u]; open {
			c.updates[u] = marked.At.Epoch
		}
		c.unlock()
	}
}

// replay sends one batch, and reports whether any of it arrived.
func (c *Cache[K, V]) replay() bool {
	c.mu.Lock()
	writes := c.queue.Take(replayBatch, c.store.Writable)
	c.unlock()
	if len(writes) == 0 {
		return false
	}
	results := c.store.Write(writes)

	sent, overflows := 0, 0
	c.mu.Lock()
	for i, w := range writes {
		ok := results[i].Err == nil
		if c.queue.Done(w, ok) {
			overflows++
		}
		if ok {
			sent++
			c.applyLocked(w, results[i].At)
		}
	}
	c.unlock()
	c.report.overflowed(overflows)
	c.report.replayedWrites(sent)
	return sent > 0
}

// flush is the last attempt to send deferred writes, once the cache is closed.
func (c *Cache[K, V]) flush() error {
	c.mu.Lock()
	c.flushed = true
	var beats []remote.Beat
	for i := range c.parts {
		if c.queue.Pending(i) && !c.store.Writable(i) {
			beats = append(beats, remote.Beat{Partition: i})
		}
	}
	c.unlock()
	c.store.Beat(beats) // Redis may be back, unnoticed

	c.mu.Lock()
	for _, b := range beats {
		if b.Orphaned {
			c.queue.Add(versioning.Write{Partition: b.Partition, Op: versioning.OpClear})
		}
	}
	c.unlock()
	for more := true; more; {
		more = c.replay()
	}

	c.mu.Lock()
	left := c.queue.Len() + len(c.updates)
	c.unlock()
	if left == 0 {
		return nil
	}
	err := fmt.Errorf("%w: %d left unsent at Close; other nodes may serve the old values until their TTL", ErrDeferred, left)
	c.report.log.Error("deferred writes were lost", "error", err)
	return err
}
