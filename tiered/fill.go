package tiered

import (
	"cmp"
	"slices"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// loadChunk is how many keys a batch without LoadMany loads before it stores
// them, so that others do not wait for the whole batch.
const loadChunk = 128

// load reads flights from the database, stores those that hold a lease, and lands them all.
func (c *Cache[K, V]) load(j *job[K, V], flights []*flight[K, V]) {
	flights = slices.DeleteFunc(flights, func(f *flight[K, V]) bool {
		leftToOthers := j.refresh && f.lease == "" && c.store != nil
		if leftToOthers || j.how&CachedOnly != 0 {
			c.land(f, outcome[K, V]{err: ErrNotCached})
			return true
		}
		return false
	})
	size, call := loadChunk, c.loadEach
	if j.batch && c.opts.LoadMany != nil {
		size, call = max(len(flights), 1), c.loadMany
	}
	for chunk := range slices.Chunk(flights, size) {
		c.mu.Lock()
		began := c.now()
		for _, f := range chunk {
			f.since, f.joinable = began, true
		}
		c.unlock()
		c.fill(j, chunk, call(j, chunk), began)
	}
}

// fill stores loaded rows under their leases. A row that cannot be stored gives
// its lease up, and lives locally for the bound alone.
func (c *Cache[K, V]) fill(j *job[K, V], flights []*flight[K, V], rows []row[V], began versioning.Instant) {
	drafts := make([]draft[V], len(flights))
	var fills []remote.Fill
	for i, f := range flights {
		if rows[i].err == nil {
			drafts[i] = c.draft(f, rows[i], f.lease != "")
		}
		if f.lease != "" {
			fills = append(fills, remote.Fill{Key: f.key.Key, Lease: f.lease, Sealed: drafts[i].sealed, TTL: drafts[i].remoteTTL()})
		}
	}

	var stored []remote.Stored
	sentAt := c.now()
	if len(fills) > 0 {
		_, end := c.report.span(j.ctx, EventRedisCall, "store", len(fills))
		stored = c.store.Fill(fills)
		var failure error
		for _, s := range stored {
			failure = cmp.Or(failure, s.Err)
		}
		end(failure)
	}

	for i, f := range flights {
		var s remote.Stored
		if f.lease != "" {
			s, stored = stored[0], stored[1:]
		}
		o := outcome[K, V]{err: rows[i].err, source: SourceDatabase}
		if o.err == nil {
			if c.lag != nil && c.lag.marked(f.key.Name, began) {
				drafts[i].Life = min(drafts[i].Life, began+c.opts.MaxStaleness/2-sentAt)
			}
			o.entry = c.entryOf(f, drafts[i], s, began, sentAt)
		}
		c.land(f, o)
	}
}
