package tiered

import (
	"cmp"
	"slices"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// renewEvery lets one renewal of a lease fail without losing it.
const renewEvery = grace / 2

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
	if len(flights) == 0 {
		return
	}
	c.mu.Lock()
	began := c.now()
	for _, f := range flights {
		f.since, f.joinable = began, true
	}
	c.unlock()

	call := c.loadEach
	if j.batch && c.opts.LoadMany != nil {
		call = c.loadMany
	}
	defer c.keepLeases(flights)()
	c.fill(j, flights, call(j, flights), began)
}

// keepLeases renews the flights' leases until stop is called. Leases are short,
// so that one whose holder died, or never heard that it had it, soon makes way.
func (c *Cache[K, V]) keepLeases(flights []*flight[K, V]) (stop func()) {
	var leases []remote.Fill
	for _, f := range flights {
		if f.lease != "" {
			leases = append(leases, remote.Fill{Key: f.key.Key, Lease: f.lease})
		}
	}
	if len(leases) == 0 {
		return func() {}
	}
	done := make(chan struct{})
	timer := time.AfterFunc(renewEvery, func() {
		for {
			c.store.Renew(leases)
			select {
			case <-done:
				return
			case <-time.After(renewEvery):
			}
		}
	})
	return func() {
		timer.Stop()
		close(done)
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
			if c.lag != nil && c.lag.marked(f.key.Name, drafts[i].Tags, began) {
				drafts[i].Life = min(drafts[i].Life, began+c.opts.MaxStaleness/2-sentAt)
			}
			o.entry = c.entryOf(f, drafts[i], s, began, sentAt)
		}
		c.land(f, o)
	}
}
