package tiered

import (
	"fmt"
	"time"
)

// Resize changes this node's bound: MaxBytes if that is set, else MaxEntries.
// What no longer fits is evicted before it returns.
func (c *Cache[K, V]) Resize(bound int64) error {
	if c.isClosed() {
		return ErrClosed
	}
	if err := c.tier.SetMax(bound); err != nil {
		return fmt.Errorf("tiered: Resize: %w", err)
	}
	return nil
}

// SetTTL changes this node's LocalTTL and RemoteTTL for the values that it
// caches from now on. Zero leaves one as it is.
func (c *Cache[K, V]) SetTTL(local, remote time.Duration) error {
	if c.isClosed() {
		return ErrClosed
	}
	if local < 0 || remote < 0 {
		return fmt.Errorf("tiered: SetTTL: a TTL must not be negative, but got %v and %v", local, remote)
	}
	if local > 0 {
		c.localTTL.Store(int64(min(local, longest)))
	}
	if remote > 0 {
		c.remoteTTL.Store(int64(min(remote, longest)))
	}
	return nil
}
