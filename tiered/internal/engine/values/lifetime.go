package values

import (
	"cmp"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/versioning"
)

// SetTTL changes the default lifetimes for values prepared from now on. Zero leaves one as it is.
func (p *Preparer) SetTTL(local, remote time.Duration) {
	if local > 0 {
		p.localTTL.Store(int64(min(local, config.Longest)))
	}
	if remote > 0 {
		p.remoteTTL.Store(int64(min(remote, config.Longest)))
		p.renewOrigins()
	}
}

// lifetime returns how long a row may be cached, counted from its load.
func (p *Preparer) lifetime(k *state.Key, v state.Value, hot bool) time.Duration {
	if v == nil {
		return p.cfg.NotFoundTTL
	}
	var own time.Duration
	if ttl := p.cfg.Values.TTL; ttl != nil {
		own = min(ttl(*k, v), config.Longest)
	}
	if hot {
		return min(cmp.Or(own, config.Longest), p.cfg.Values.HotTTL)
	}
	return cmp.Or(own, time.Duration(p.remoteTTL.Load()))
}

// StoredEntry makes the entry for a row that this node read from the database,
// or wrote to it, in a call that started at began. The row was offered to Redis
// at sentAt, and stored says what became of it. An entry that Redis did not
// store has no version, so no proof covers it and it is good for one bound.
func (p *Preparer) StoredEntry(k *state.Key, r Row, stored remote.Stored, began, sentAt versioning.Instant) *state.Entry {
	stamp := versioning.Stamp{CheckedAt: began}
	if stored.Version != 0 {
		stamp.AsOf, r.Version, r.Life = stored.At, stored.Version, stored.TTL
	} else if p.cfg.Redis == nil {
		stamp.AsOf = state.Standalone
	}
	return p.entry(k, r, stamp, sentAt, sentAt+r.Life)
}

// FetchedEntry makes the entry for a row that had ttl left in Redis when this
// node asked for it at sentAt.
func (p *Preparer) FetchedEntry(k *state.Key, r Row, stamp versioning.Stamp, ttl time.Duration, sentAt versioning.Instant) *state.Entry {
	endsAt := sentAt + ttl
	return p.entry(k, r, stamp, endsAt-max(r.Life, ttl), endsAt)
}

// entry makes an entry that does not outlive its copy in Redis, which ends at endsAt.
func (p *Preparer) entry(k *state.Key, r Row, stamp versioning.Stamp, loadedAt, endsAt versioning.Instant) *state.Entry {
	life := tasks.Jitter(time.Duration(p.localTTL.Load()))
	if r.Hot {
		life = p.cfg.Values.HotTTL
		endsAt = min(endsAt, loadedAt+life)
	}
	now := p.state.Now()
	c := state.Contents{
		Key: *k, Value: r.Value.Value, Tags: r.Tags, Version: r.Version, Bytes: int64(r.Bytes),
		LoadedAt: loadedAt, ExpiresAt: min(now+life, endsAt), EndsAt: endsAt,
	}
	refreshAt := c.ExpiresAt
	if p.cfg.Loader.RefreshAhead && !r.NotFound && (r.Version != 0 || p.cfg.Redis == nil) {
		window := min(life, endsAt-loadedAt) / state.RefreshShare
		refreshAt -= window
		c.EndsInRedis = endsAt-c.ExpiresAt < window
	}
	e := p.state.NewEntry(c, stamp, refreshAt, now)
	p.packForOffHeap(e, &r)
	return e
}
