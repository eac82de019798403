package tiered

import (
	"sync/atomic"

	"github.com/tiercache/tiercache/versioning"
)

// An entry is a value, or the absence of a row, with what is known of it. Once
// installed, only its stamp, due and refreshAt change, under Cache.mu.
type entry[K comparable, V any] struct {
	// What a hit reads comes first.
	stamp    atomic.Pointer[versioning.Stamp]
	due      atomic.Int64     // the Instant from which reads take the slow path, as schedule sets it
	first    versioning.Stamp // where stamp points until a check replaces it
	key      key[K]
	notFound bool
	value    V

	tags      []string
	version   uint64 // zero if Redis does not hold the value
	bytes     int64
	loadedAt  versioning.Instant // when the database gave it, on whichever node
	expiresAt versioning.Instant
	refreshAt versioning.Instant // expiresAt if it is not to be refreshed
	reload    bool               // its copy in Redis ends with it, so a refresh needs the database
}

// restamp records a later check.
func (e *entry[K, V]) restamp(asOf versioning.Position, checkedAt versioning.Instant) {
	s := *e.stamp.Load()
	if !s.AsOf.Includes(asOf) {
		s.AsOf = asOf
	}
	s.CheckedAt = max(s.CheckedAt, checkedAt)
	e.stamp.Store(&s)
}

// liveLocked returns a key's entry, unless a Clear or a tag has voided it.
func (c *Cache[K, V]) liveLocked(k key[K]) *entry[K, V] {
	e := c.tier.peek(k)
	if e == nil {
		return nil
	}
	cuts, s := &c.parts[k.Partition].cuts, e.stamp.Load()
	if cuts.Void(s, e.tags) {
		c.tier.delete(k)
		return nil
	}
	if s.Tick != cuts.Tick() {
		survived := *s
		survived.Tick = cuts.Tick()
		e.stamp.Store(&survived)
	}
	return e
}

// currentAtLocked returns the last time at which a live entry could be served.
func (c *Cache[K, V]) currentAtLocked(e *entry[K, V]) versioning.Instant {
	proof := c.proofLocked(e.key.Partition)
	return min(proof.CurrentAt(e.stamp.Load()), e.expiresAt)
}

// freshLocked reports whether a live entry may answer a read.
func (c *Cache[K, V]) freshLocked(e *entry[K, V], now versioning.Instant) bool {
	return now < e.expiresAt && versioning.Fresh(c.currentAtLocked(e), now, c.opts.MaxStaleness)
}

// lastResortLocked reports whether a live entry may answer a read whose load failed.
func (c *Cache[K, V]) lastResortLocked(e *entry[K, V], now versioning.Instant) bool {
	limit := c.opts.Loader.StaleOnError
	return limit > 0 && !e.notFound && now-c.currentAtLocked(e) <= limit
}

// dropLocked removes an entry, unless another has taken its place.
func (c *Cache[K, V]) dropLocked(e *entry[K, V]) bool {
	if c.tier.peek(e.key) != e {
		return false
	}
	c.tier.delete(e.key)
	return true
}
