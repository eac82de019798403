package local

import (
	"math"
	"time"

	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/journal"
)

// Forever is the lifetime of an entry that does not expire.
const Forever time.Duration = math.MaxInt64

// Expiry computes lifetimes entry by entry. Each function returns how long the
// entry lives from now: [Forever] for no limit, zero or less to expire it at
// once. Create and Update must not write the key that they are called for.
type Expiry[K comparable, V any] struct {
	// Create is called when a value is stored for a key that has none.
	Create func(key K, value V) time.Duration

	// Update is called with the new value when one is replaced. Returning
	// remaining keeps the deadline. If it is nil, Create is called instead.
	Update func(key K, value V, remaining time.Duration) time.Duration

	// Read is called on each hit. If it is nil, reads leave the deadline alone.
	Read func(key K, value V, remaining time.Duration) time.Duration
}

// TTL returns how long key's entry has left to live, which may be [Forever].
// Like Peek, it has no effects.
func (c *Cache[K, V]) TTL(key K) (remaining time.Duration, ok bool) {
	e := c.find(c.hash(key), key)
	if _, now, ok := c.read(e); ok {
		return until(e.Deadline(), now), true
	}
	return 0, false
}

// unread stands for the time where the clock was not needed.
const unread = math.MinInt64

// now returns the nanoseconds since New. The clock is read afresh each time: a
// cached reading would be old after a pause, and let an expired value out.
func (c *Cache[K, V]) now() int64 {
	if c.opts.Now == nil {
		return int64(time.Since(c.start))
	}
	return min(int64(c.opts.Now().Sub(c.start)), entry.Never-1)
}

func (c *Cache[K, V]) wallClock() time.Time {
	if c.opts.Now == nil {
		return time.Now()
	}
	return c.opts.Now()
}

// after returns now+d, without overflow.
func after(now int64, d time.Duration) int64 {
	if d <= 0 {
		return now
	}
	if t := now + int64(d); t > now && d != Forever {
		return t
	}
	return entry.Never
}

// until undoes after.
func until(t, now int64) time.Duration {
	if t == entry.Never {
		return Forever
	}
	return time.Duration(t - now)
}

// times returns the times of a value written now. ttl is the entry's own
// lifetime, or zero. old is the entry that it replaces, which only Expiry needs.
func (c *Cache[K, V]) times(key K, value V, ttl time.Duration, old *entry.Entry[K, V]) (t entry.Times, now int64) {
	o := &c.opts
	t = entry.Times{Deadline: entry.Never, Limit: entry.Never, RefreshAt: entry.Never}
	if ttl|o.ExpireAfterWrite|o.ExpireAfterAccess|o.RefreshAfterWrite == 0 && o.Expiry.Create == nil {
		return t, unread
	}
	now = c.now()
	switch {
	case ttl > 0:
		t.Deadline, t.Own = after(now, ttl), c.hasUsualLifetime()
	case o.ExpireAfterWrite > 0:
		t.Deadline = after(now, o.ExpireAfterWrite)
	case o.Expiry.Update != nil && old != nil && now < old.Deadline():
		t.Deadline = after(now, o.Expiry.Update(key, value, until(old.Deadline(), now)))
	case o.Expiry.Create != nil:
		t.Deadline = after(now, o.Expiry.Create(key, value))
	}
	if o.ExpireAfterAccess|o.RefreshAfterWrite != 0 {
		t = c.withIdleAndRefresh(t, now)
	}
	return t, now
}

// withIdleAndRefresh completes the times of a value that was written at now and may live until t.Deadline.
func (c *Cache[K, V]) withIdleAndRefresh(t entry.Times, now int64) entry.Times {
	if idle := c.opts.ExpireAfterAccess; idle > 0 {
		t.Limit, t.Deadline = t.Deadline, min(t.Deadline, after(now, idle))
	}
	if age := c.opts.RefreshAfterWrite; age > 0 {
		t.RefreshAt = after(now, age)
	}
	return t
}

// hasUsualLifetime reports whether the cache limits the life of a value that
// brings no TTL. If not, any such limit is an entry's own, and needs no mark.
func (c *Cache[K, V]) hasUsualLifetime() bool {
	return c.opts.ExpireAfterWrite > 0 || c.opts.Expiry.Create != nil
}

// keepsDeadline reports whether a value computed from old's inherits its deadline.
func (c *Cache[K, V]) keepsDeadline(old *entry.Entry[K, V]) bool {
	return !old.Plain() && c.opts.Expiry.Update == nil && (old.Times().Own || !c.hasUsualLifetime())
}

// timesAfter returns the times of a value written now that inherits old's deadline.
func (c *Cache[K, V]) timesAfter(old *entry.Entry[K, V]) (t entry.Times, now int64) {
	t, now = old.Times(), c.now()
	if c.opts.ExpireAfterAccess > 0 {
		t.Deadline = t.Limit
	}
	return c.withIdleAndRefresh(t, now), now
}

// expireAfterRead moves e's deadline for a hit at now. The timer wheel need not
// hear of a later deadline: it looks at the entry before it expires it.
func (c *Cache[K, V]) expireAfterRead(e *entry.Entry[K, V], key K, value V, now int64) {
	if idle := c.opts.ExpireAfterAccess; idle > 0 {
		t := e.Times()
		for to := min(t.Limit, after(now, idle)); t.Deadline < to && !e.MoveDeadline(t.Deadline, to); {
			t.Deadline = e.Deadline()
		}
	}
	if c.opts.Expiry.Read == nil {
		return
	}
	// Of two reads at once, the first to move the deadline decides.
	from := e.Deadline()
	if from <= now {
		return
	}
	to := after(now, c.opts.Expiry.Read(key, value, until(from, now)))
	if to != from && e.MoveDeadline(from, to) && to < from {
		c.reschedule(e.Hash, key)
	}
}

// reschedule tells the timer wheel that a read brought key's deadline forward.
func (c *Cache[K, V]) reschedule(hash uint32, key K) {
	backlog := journal.Short
	s := c.shard(hash)
	s.mu.Lock()
	if e := c.find(hash, key); e != nil {
		_, backlog = c.journal.Append(journal.Event{Kind: journal.Reschedule, ID: e.ID(), Deadline: e.Deadline()})
	}
	s.mu.Unlock()
	if backlog == journal.Full {
		c.catchUp(func() {})
	}
	c.alarm.soon()
}
