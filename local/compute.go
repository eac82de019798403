package local

import (
	"fmt"
	"time"

	"github.com/tiercache/tiercache/local/internal/entry"
)

// Write describes a write to Options.BeforeWrite.
type Write[K comparable, V any] struct {
	Key    K
	Value  V    // the new value; zero if Delete is set
	Delete bool // the key is being deleted, whether or not it is cached
}

// Action is what a function given to [Cache.Compute] wants done.
type Action uint8

// The actions.
const (
	// Keep leaves the key as it is, cached or not.
	Keep Action = iota
	// Store sets the key to the value returned.
	Store
	// Remove deletes the key.
	Remove
)

// Compute calls fn once with key's value and does what it returns, with no other
// write to key in between. It returns the key's value afterwards and whether it
// has one, and the error with which Options.BeforeWrite refused.
//
// A stored value keeps the deadline that [Cache.SetWithTTL] gave the old one,
// unless Expiry.Update decides. Otherwise it gets the lifetime of any write.
//
// Reads, loads, and writes to other keys go on while fn runs. fn may call the
// cache, but writing key from it would deadlock. If fn panics, nothing changes.
// A Clear or an eviction of key while fn runs counts as coming just after it.
func (c *Cache[K, V]) Compute(key K, fn func(old V, found bool) (V, Action)) (value V, ok bool, err error) {
	return c.compute(key, 0, true, fn)
}

// SetIfAbsent stores value unless key has one. It returns the key's value
// afterwards, whether that is the one given, and the error with which
// Options.BeforeWrite refused.
func (c *Cache[K, V]) SetIfAbsent(key K, value V) (actual V, stored bool, err error) {
	actual, _, err = c.compute(key, 0, false, func(old V, found bool) (V, Action) {
		if found {
			return old, Keep
		}
		stored = true
		return value, Store
	})
	return actual, stored && err == nil, err
}

// compute is every write that calls the user. derives says whether fn makes its value from the old one.
func (c *Cache[K, V]) compute(
	key K, ttl time.Duration, derives bool, fn func(V, bool) (V, Action),
) (value V, ok bool, err error) {
	w := write[K, V]{key: key, hash: c.hash(key), now: unread}
	c.claimed(&w, func(old *entry.Entry[K, V], current V) bool {
		value, ok = current, old != nil
		switch next, action := fn(value, ok); action {
		case Keep:
		case Store:
			if err = c.permit(Write[K, V]{Key: key, Value: next}); err == nil {
				w.derived = derives && ok
				c.prepare(&w, next, ttl, old)
				value, ok = next, true
				return true
			}
		case Remove:
			if err = c.permit(Write[K, V]{Key: key, Delete: true}); err == nil {
				var none V
				value, ok = none, false
				return true
			}
		default:
			err = fmt.Errorf("local: Compute's function returned the unknown Action %d", action)
		}
		return false
	})
	return value, ok, err
}

func (c *Cache[K, V]) permit(w Write[K, V]) error {
	if c.opts.BeforeWrite == nil {
		return nil
	}
	err := c.opts.BeforeWrite(w)
	if err != nil {
		c.counters.refusedWrites.Add(1)
	}
	return err
}
