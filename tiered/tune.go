package tiered

import (
	"time"
)

// Resize changes this node's bound: MaxBytes if that is set, else MaxEntries.
// What no longer fits is evicted before it returns.
func (c *Cache[K, V]) Resize(bound int64) error { return c.engine.Resize(bound) }

// SetTTL changes this node's LocalTTL and RemoteTTL for the values that it
// caches from now on, in its indexes and lists too. Zero leaves one as it is.
func (c *Cache[K, V]) SetTTL(local, remote time.Duration) error {
	return c.engine.SetTTL(local, remote)
}
