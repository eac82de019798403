package local

import (
	"cmp"
	"log/slog"
	"strconv"

	"github.com/tiercache/tiercache/local/internal/entry"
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

// displaced reports an entry that a write removed. One that was dead by then is reported as such.
func (c *Cache[K, V]) displaced(e *entry.Entry[K, V], cause Cause, now int64) {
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
	c.notify(e, cause)
}

func (c *Cache[K, V]) notify(e *entry.Entry[K, V], cause Cause) {
	if c.opts.OnRemoval != nil {
		c.callListener(e, cause)
	}
}

// callListener survives a panic, which would hit a caller that has nothing to
// do with the entry and lose the rest of its batch.
func (c *Cache[K, V]) callListener(e *entry.Entry[K, V], cause Cause) {
	key, value, _ := e.Unpack()
	_ = c.guard("local: OnRemoval", func() error {
		c.opts.OnRemoval(key, value, cause)
		return nil
	})
}

func (c *Cache[K, V]) logger() *slog.Logger { return cmp.Or(c.opts.Logger, slog.Default()) }
