package tiered

import (
	"cmp"
	"errors"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

const (
	// A flight that waits for another's lease asks again after a pause that
	// doubles from the first to the second.
	firstPoll = 2 * time.Millisecond
	lastPoll  = 20 * time.Millisecond

	// maxRepairs is how many damaged values a flight meets before it stops
	// trying Redis, as it must if its codec cannot read what it writes.
	maxRepairs = 2
)

var errNoHeader = errors.New("no readable header")

// fetch asks Redis about flights and lands those that it answers. It returns
// those to load, with a lease or without, and those to ask about again.
func (c *Cache[K, V]) fetch(j *job[K, V], flights []*flight[K, V]) (load, wait []*flight[K, V]) {
	var asked []*flight[K, V]
	var queries []remote.Query
	for _, f := range flights {
		f.hot = c.takesHotTTL(f.key)
		if f.useRedis {
			asked, queries = append(asked, f), append(queries, c.query(f))
		} else {
			load = append(load, f)
		}
	}
	if len(asked) == 0 {
		return load, nil
	}

	var mode remote.Mode
	if j.how&CachedOnly == 0 {
		mode |= remote.TakeLease
	}
	if j.how&Checked != 0 {
		mode |= remote.Strict
	}
	_, end := c.report.span(j.ctx, EventRedisCall, "fetch", len(asked))
	sentAt := c.now()
	answers := c.store.Fetch(queries, mode)
	var failure error
	for i := range answers {
		failure = cmp.Or(failure, answers[i].Err)
	}
	end(failure)

	for i, f := range asked {
		switch a := &answers[i]; {
		case c.accept(f, a, sentAt):
		case a.Status == remote.Found && f.repairs < maxRepairs && mode&remote.TakeLease != 0,
			a.Status == remote.Held && c.waits(f, a.LeaseAge):
			wait = append(wait, f)
		default:
			f.lease = a.Lease
			load = append(load, f)
		}
	}
	return load, wait
}

func (c *Cache[K, V]) query(f *flight[K, V]) remote.Query {
	q := remote.Query{Key: f.key.Key}
	if f.known != nil {
		q = f.known.query()
		c.report.versionChecks.Add(1)
	}
	if f.notBefore != versioning.Never {
		q.Young, q.MaxAge = true, c.now()-f.notBefore
	}
	if hotTTL := c.opts.Values.HotTTL; f.hot && (!q.Young || hotTTL < q.MaxAge) {
		q.Young, q.MaxAge = true, hotTTL
	}
	if f.skipValue {
		q.Young, q.MaxAge, f.skipValue = true, 0, false
	}
	return q
}

// query asks whether an entry is still current.
func (e *entry[K, V]) query() remote.Query {
	return remote.Query{Key: e.key.Key, Version: e.version, AsOf: e.stamp.Load().AsOf, Tags: e.tags}
}

// accept lands a flight, if Redis's answer settles it.
func (c *Cache[K, V]) accept(f *flight[K, V], a *remote.Answer, sentAt versioning.Instant) bool {
	if a.Status != remote.Failed && a.At.Epoch != f.epoch {
		// The new epoch may lack this node's own writes, which the heartbeat will put right.
		c.wakeBeat.send()
		if a.Status != remote.Leased && a.Status != remote.Held {
			a.Status = remote.Failed
		}
	}
	if e := f.known; e != nil && a.Status != remote.Failed {
		c.mu.Lock()
		c.checkedLocked(e, a, f.since)
		if a.Status == remote.Same {
			c.landLocked(f, outcome[K, V]{entry: e, source: SourceLocal})
			c.unlock()
			return true
		}
		c.unlock()
		f.known = nil
	}
	if a.Damaged {
		c.report.damaged(f.key.Name, errNoHeader)
	}

	var v remote.Value[V]
	switch a.Status {
	case remote.Found:
		var err error
		if v, err = c.open(f.key, a.Envelope); err != nil {
			c.report.damaged(f.key.Name, err)
			f.repairs, f.skipValue, f.notBefore = f.repairs+1, true, sentAt
			return false
		}
	case remote.Absent:
		c.report.filterDenials.Add(1)
		a.TTL = min(a.TTL, jitter(c.opts.NotFoundTTL))
		v = remote.Value[V]{NotFound: true, Life: a.TTL}
	default:
		return false
	}
	e := c.newEntry(f, v, sentAt+a.TTL-max(v.Life, a.TTL), sentAt+a.TTL)
	e.first.AsOf, e.first.CheckedAt = a.At, f.since
	c.land(f, outcome[K, V]{entry: e, source: SourceRedis})
	return true
}

// checkedLocked applies a version check to its entry, and reports whether that
// dropped it. An entry that a message dropped meanwhile stays as it was.
func (c *Cache[K, V]) checkedLocked(e *entry[K, V], a *remote.Answer, checkedAt versioning.Instant) (dropped bool) {
	if a.Status != remote.Same {
		return c.dropLocked(e)
	}
	if c.liveLocked(e.key) == e {
		e.restamp(a.At, checkedAt)
	}
	return false
}

// open decodes an envelope and weighs its value.
func (c *Cache[K, V]) open(k key[K], envelope string) (v remote.Value[V], err error) {
	err = guard("the codec or Values.Size", func() (err error) {
		if v, err = c.format.Open(k.Name, envelope); err == nil {
			c.weigh(k, &v)
		}
		return err
	})
	return v, err
}

// waits reports whether a flight should wait for a lease of this age. Counting
// from the lease, not from the read, makes a dead holder cost one wait in all.
func (c *Cache[K, V]) waits(f *flight[K, V], leaseAge time.Duration) bool {
	return !f.impatient && !f.job.refresh && max(leaseAge, c.now()-f.job.began) < c.opts.Remote.LeaseWait
}

// awaitLeases pauses before flights ask again, and returns the next pause.
func (c *Cache[K, V]) awaitLeases(flights []*flight[K, V], pause time.Duration) time.Duration {
	open := sleep(c.life, jitter(pause))
	c.mu.Lock()
	defer c.unlock()
	for _, f := range flights {
		c.aimLocked(f, c.now())
		f.useRedis = f.useRedis && open
	}
	return min(2*pause, lastPoll)
}
