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
		if c.replay() {
			c.wakeReplay.send() // there may be more
		}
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
	left := c.queue.Len()
	c.unlock()
	if left == 0 {
		return nil
	}
	err := fmt.Errorf("%w: %d left unsent at Close; other nodes may serve the old values until their TTL", ErrDeferred, left)
	c.report.log.Error("deferred writes were lost", "error", err)
	return err
}
