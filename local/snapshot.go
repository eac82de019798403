package local

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/policy"
	"github.com/tiercache/tiercache/local/internal/snapshot"
)

// ErrBadSnapshot is wrapped by Restore's error if the stream is cut short,
// damaged, of an unknown version, of other key or value types, or no snapshot.
var ErrBadSnapshot = snapshot.ErrInvalid

// Save writes the entries to w, with their remaining lifetimes and frequencies,
// and returns how many it wrote. The cache stays in use meanwhile.
//
// Keys and values are encoded with [encoding/gob]. A value that would lose a
// field or change its type, or that its own encoding methods would change, gives
// an error that names the field. An entry that holds a pointer to a zero number,
// string or slice is left out and logged, since gob would restore it as nil.
func (c *Cache[K, V]) Save(w io.Writer) (saved int, err error) {
	origin := snapshot.Origin{SavedAt: c.wallClock(), ExpireAfterWrite: c.opts.ExpireAfterWrite}
	savedAt := int64(origin.SavedAt.Sub(c.start))
	offered := 0
	saved, err = snapshot.Write(w, origin, func(yield func(snapshot.Record[K, V]) bool) {
		ranked := c.rank((*policy.Policy).Keepers)
		defer c.endRanking()
		for _, r := range ranked {
			e, key, _ := c.resolve(r)
			if e == nil {
				continue
			}
			// The times come first, so that a value is never saved with a later one's deadline.
			t := e.Times()
			value, _, live := c.read(e)
			if !live {
				continue
			}
			if c.opts.ExpireAfterAccess == 0 {
				t.Limit = t.Deadline
			}
			offered++
			if !yield(snapshot.Record[K, V]{
				Key: key, Value: value, Frequency: r.Frequency, Own: t.Own || !c.hasUsualLifetime() && t.Limit != entry.Never,
				Expires: until(t.Deadline, savedAt), Limit: until(t.Limit, savedAt), Refresh: until(t.RefreshAt, savedAt),
			}) {
				return
			}
		}
	})
	if err != nil {
		return 0, fmt.Errorf("local: saving a snapshot: %w", err)
	}
	if saved < offered {
		c.logger().Warn("local: entries with a pointer to a zero value were left out of a snapshot", "entries", offered-saved)
	}
	return saved, nil
}

// Restore adds the entries of a snapshot that Save wrote, and returns how many
// it added. It checks all of the snapshot first: with an error nothing changes.
//
// The time since Save counts against the entries' lifetimes. Keys that are
// already cached keep their values, and nothing is evicted to make room: of
// the entries that the saved cache valued most, those that fit are taken.
func (c *Cache[K, V]) Restore(r io.Reader) (restored int, err error) {
	origin, records, err := snapshot.Read[K, V](r)
	if err != nil {
		return 0, err
	}
	c.CleanUp()
	room := c.bound.Load() - c.Weight()
	records = slices.DeleteFunc(records, func(r snapshot.Record[K, V]) bool {
		weight := c.weigh(r.Key, r.Value)
		if _, cached := c.Peek(r.Key); cached || weight > room || c.left(r.Expires, origin) <= 0 {
			return true
		}
		room -= weight
		return false
	})
	// The coldest go in first, so that they are also the least recent.
	for _, record := range slices.Backward(records) {
		if c.restore(record, origin) {
			restored++
		}
	}
	return restored, nil
}

// left returns what remains of a duration that began when origin was saved.
func (c *Cache[K, V]) left(d time.Duration, origin snapshot.Origin) time.Duration {
	if d == Forever || d <= 0 {
		return d
	}
	return d - max(c.wallClock().Sub(origin.SavedAt), 0)
}

func (c *Cache[K, V]) restore(r snapshot.Record[K, V], origin snapshot.Origin) bool {
	w := write[K, V]{key: r.Key, hash: c.hash(r.Key)}
	applied := c.claimed(&w, func(old *entry.Entry[K, V], _ V) bool {
		if old != nil || c.shard(w.hash).loading(w.key) {
			return false
		}
		// An entry keeps its own lifetime, unless it had none or this cache is stricter.
		var ttl time.Duration
		limit := c.opts.ExpireAfterWrite
		stricter := limit > 0 && (origin.ExpireAfterWrite == 0 || limit < origin.ExpireAfterWrite)
		if (r.Limit != Forever || r.Own) && !stricter {
			ttl = max(c.left(r.Limit, origin), 1)
		}
		t, _ := c.times(r.Key, r.Value, ttl, nil)
		w.now, t.Own = c.now(), r.Own && c.hasUsualLifetime()
		t.Deadline = min(t.Deadline, after(w.now, c.left(r.Expires, origin)))
		if c.opts.ExpireAfterAccess > 0 {
			t.Limit = min(t.Limit, after(w.now, c.left(r.Limit, origin)))
		}
		if c.opts.RefreshAfterWrite > 0 {
			t.RefreshAt = min(t.RefreshAt, after(w.now, c.left(r.Refresh, origin)))
		}
		c.prepareAt(&w, r.Value, t)
		return true
	})
	if applied {
		c.catchUp(func() { c.upkeep.policy.Warm(w.entry.ID(), int(r.Frequency)) })
	}
	return applied && w.dropped == 0
}
