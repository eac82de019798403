package local

import (
	"cmp"
	"log/slog"
	"reflect"
	"strconv"

	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/identity"
)

// Cause says why a value left the cache.
type Cause uint8

// The causes given to Options.OnRemoval.
const (
	// CauseExplicit is a Delete or Clear, or a refresh that found the key gone.
	CauseExplicit Cause = iota + 1
	// CauseReplaced is a write or refresh of the same key.
	CauseReplaced
	// CauseExpired is the end of the entry's lifetime.
	CauseExpired
	// CauseSize is an eviction, for the bound or for Options.Soft.
	CauseSize
	// CauseCollected is the collection of a weak key or value, which is then reported as nil.
	CauseCollected
)

// String returns "explicit", "replaced", "expired", "size" or "collected".
func (c Cause) String() string {
	if c < CauseExplicit || c > CauseCollected {
		return "Cause(" + strconv.Itoa(int(c)) + ")"
	}
	return [...]string{"explicit", "replaced", "expired", "size", "collected"}[c-CauseExplicit]
}

// removal is an entry that has left the table and is yet to be reported.
type removal[K comparable, V any] struct {
	entry *entry.Entry[K, V]
	cause Cause
}

// displaced counts an entry that a write removed, and appends it to removed if
// there is a listener. One that was dead by then gets that as its cause.
func (c *Cache[K, V]) displaced(removed []removal[K, V], e *entry.Entry[K, V], cause Cause, now int64) []removal[K, V] {
	if c.weak {
		if _, _, alive := e.Unpack(); !alive {
			cause = CauseCollected
		}
	}
	if now == unread && !e.Plain() {
		now = c.now()
	}
	if now >= e.Deadline() {
		cause = CauseExpired
	}
	c.counters.removed(cause, 1)
	if c.opts.OnRemoval == nil {
		return removed
	}
	return append(removed, removal[K, V]{e, cause})
}

// sameObject reports whether the listener would take the two entries' values
// for one. It may close what it is given, so it must not be told of an object
// that is still cached, nor of one twice.
func (c *Cache[K, V]) sameObject(a, b *entry.Entry[K, V]) bool {
	return c.sharedValues && c.compareObjects(a, b)
}

func (c *Cache[K, V]) compareObjects(a, b *entry.Entry[K, V]) bool {
	if c.opts.WeakValues {
		_, x, _ := a.Unpack()
		_, y, _ := b.Unpack()
		return identity.Same(reflect.ValueOf(x), reflect.ValueOf(y))
	}
	if c.pointerValues && any(a.Value) != any(b.Value) {
		return false // the usual case, which needs no reflection
	}
	return identity.Same(reflect.ValueOf(&a.Value).Elem(), reflect.ValueOf(&b.Value).Elem())
}

// report tells the listener of removals. If a callback made them, the listener
// may need the key or the load that the callback holds. It then runs on another
// goroutine, which the callback stops waiting for if it has to wait in turn.
func (c *Cache[K, V]) report(removed []removal[K, V]) {
	if len(removed) > 0 && c.callbacks.Inside() {
		kept := make([]removal[K, V], len(removed)) // so that removed can stay on its caller's stack
		copy(kept, removed)
		c.callbacks.Detach(nil, func() { c.callListener(kept) })
	} else {
		c.callListener(removed)
	}
}

// callListener survives a panic, which would hit a caller that has nothing to
// do with the entry and lose the other removals.
func (c *Cache[K, V]) callListener(removed []removal[K, V]) {
	for _, r := range removed {
		key, value, _ := r.entry.Unpack()
		_ = c.guard("local: OnRemoval", func() { c.opts.OnRemoval(key, value, r.cause) })
	}
}

func (c *Cache[K, V]) logger() *slog.Logger { return cmp.Or(c.opts.Logger, slog.Default()) }
