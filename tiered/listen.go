package tiered

import (
	"errors"
	"time"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/versioning"
)

// onMessage applies a write from any node, and only then counts it as heard.
// Garbage is not counted, so if it hides a write the heartbeat finds a gap.
func (c *Cache[K, V]) onMessage(m invalidation.Message, err error) {
	if err != nil {
		c.report.badMessage(err)
		return
	}
	partition, ok := c.store.PartitionAt(m.Slot)
	if !ok {
		return // from a node with another partition count, which the heartbeat deals with
	}
	c.mu.Lock()
	view := &c.parts[partition].view
	if m.At.Epoch == view.Epoch() {
		c.store.Saw(partition, m.At)
	}
	c.applyLocked(versioning.Write{Partition: partition, Op: m.Op, Name: m.Name}, m.At)
	news := view.Hear(m.At)
	c.changed = c.changed || news.Proof
	c.unlock()

	c.react(news)
	c.report.heard(m, max(time.Since(m.Published), 0))
}

// react does what a change in a view calls for.
func (c *Cache[K, V]) react(news versioning.News) {
	if news.NewEpoch {
		c.report.newEpoch()
	}
	if news.Gap {
		c.report.gap()
		c.wakeSweep.send()
	}
	if news.Deaf {
		c.conn.subscriber.Restart(c.opts.Name)
	}
}

func (c *Cache[K, V]) onSubscription(err error) {
	if err == nil {
		c.report.subscriptions.Add(1)
	}
	c.report.subscribed.Store(err == nil)
	c.report.setFault(faultSubscription, err)
}

var errPublishRefused = errors.New("the Redis user may not publish on the cache's channels")

func (c *Cache[K, V]) onPublish(refused bool) {
	if refused {
		c.report.publishErrors.Add(1)
		c.report.setFault(faultPublish, errPublishRefused)
	} else {
		c.report.setFault(faultPublish, nil)
	}
}
