package tiered

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// A draft is a row from the database, made ready for both tiers. Its Life is
// not positive if it is not to be cached.
type draft[V any] struct {
	remote.Value[V]
	sealed []byte // nil if it cannot go to Redis
}

func (d *draft[V]) remoteTTL() time.Duration {
	if d.sealed == nil {
		return 0
	}
	return d.Life
}

// draft runs the user's functions on a row. A row that they fail on is still
// returned to the caller.
func (c *Cache[K, V]) draft(f *flight[K, V], r row[V], forRedis bool) draft[V] {
	d := draft[V]{Value: remote.Value[V]{Value: r.value, NotFound: r.notFound}}
	err := guard("the codec or a function in Values", func() (err error) {
		life := c.lifetime(f, r)
		if life <= 0 {
			return nil
		}
		if d.Tags, err = c.tagsOf(f.key, r); err != nil {
			return err
		}
		if forRedis || c.opts.MaxBytes > 0 && c.opts.Values.Size == nil {
			d.sealed, d.Bytes, err = c.format.Seal(f.key.Name, d.Value)
		}
		c.weigh(f.key, &d.Value)
		if err == nil || c.opts.MaxBytes == 0 || d.Bytes > 0 {
			d.Life = life
		}
		return err
	})
	if err != nil {
		d.sealed = nil
		c.report.uncacheable(f.key.Name, err)
	}
	return d
}

// lifetime returns how long a row may be cached, counted from its load.
func (c *Cache[K, V]) lifetime(f *flight[K, V], r row[V]) time.Duration {
	if r.notFound {
		return jitter(c.opts.NotFoundTTL)
	}
	var own time.Duration
	if ttl := c.opts.Values.TTL; ttl != nil {
		own = min(ttl(f.key.id, r.value), longest)
	}
	if f.hot {
		return jitter(min(cmp.Or(own, longest), c.opts.Values.HotTTL))
	}
	return jitter(cmp.Or(own, time.Duration(c.remoteTTL.Load())))
}

func (c *Cache[K, V]) tagsOf(k key[K], r row[V]) ([]string, error) {
	if c.opts.Values.Tags == nil || r.notFound {
		return nil, nil
	}
	tags := slices.Clone(c.opts.Values.Tags(k.id, r.value))
	if len(tags) > MaxTags {
		return nil, fmt.Errorf("%w: %d tags, and the limit is %d", ErrTooLarge, len(tags), MaxTags)
	}
	for _, tag := range tags {
		if err := checkLength("tag", tag); err != nil {
			return nil, err
		}
	}
	return tags, nil
}

// weigh replaces a value's encoded length with the user's figure, if there is one.
func (c *Cache[K, V]) weigh(k key[K], v *remote.Value[V]) {
	if size := c.opts.Values.Size; size != nil && !v.NotFound {
		v.Bytes = int(min(max(size(k.id, v.Value), 0), maxWeight))
	}
}

// maxWeight fits an int on every platform, with room for the overhead.
const maxWeight = 1<<31 - 1<<20

// entryOf makes the entry for a row whose database call began at began, given
// what became of it in Redis.
func (c *Cache[K, V]) entryOf(f *flight[K, V], d draft[V], s remote.Stored, began, sentAt versioning.Instant) *entry[K, V] {
	var asOf versioning.Position
	if s.Version != 0 {
		asOf, d.Version, d.Life = s.At, s.Version, s.TTL
	} else if c.store == nil {
		asOf = alone
	}
	e := c.newEntry(f, d.Value, sentAt, sentAt+d.Life)
	e.first.AsOf, e.first.CheckedAt = asOf, began
	return e
}

// refreshShare is the part of a value's life, as a divisor, in which a read refreshes it.
const refreshShare = 5

// newEntry makes an entry that does not outlive its copy in Redis, which ends at diesAt.
func (c *Cache[K, V]) newEntry(f *flight[K, V], v remote.Value[V], loadedAt, diesAt versioning.Instant) *entry[K, V] {
	e := &entry[K, V]{
		key: f.key, value: v.Value, notFound: v.NotFound, tags: v.Tags,
		version: v.Version, bytes: int64(v.Bytes), loadedAt: loadedAt,
	}
	e.stamp.Store(&e.first)

	life := jitter(time.Duration(c.localTTL.Load()))
	if f.hot {
		life = c.opts.Values.HotTTL
		diesAt = min(diesAt, loadedAt+life)
	}
	now := c.now()
	e.expiresAt = min(now+life, diesAt)
	e.refreshAt = e.expiresAt
	if c.opts.Loader.RefreshAhead && !e.notFound && (e.version != 0 || c.store == nil) {
		window := min(life, diesAt-loadedAt) / refreshShare
		e.refreshAt -= window
		e.reload = diesAt-e.expiresAt < window
	}
	c.schedule(e, now)
	return e
}

// schedule sets when a read next attends to an entry: to refresh or expire it,
// or to see whether its key has turned hot since it was cached.
func (c *Cache[K, V]) schedule(e *entry[K, V], now versioning.Instant) {
	due := e.refreshAt
	if hotTTL := c.opts.Values.HotTTL; hotTTL > 0 {
		due = min(due, max(e.loadedAt+hotTTL, now+hotTTL/refreshShare))
	}
	e.due.Store(int64(due))
}
