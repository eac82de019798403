package tiered

import (
	"context"
	"slices"

	"github.com/tiercache/tiercache/versioning"
)

// The read path. Every read, single or batched, and every refresh takes it:
//
//	hit      fresh in the local tier, with no lock; else
//	read     share a flight that is under way, or start one, which
//	fetch    checks the version, else reads Redis, else takes the lease; then
//	resolve  loads, or waits for the node that has the lease.

// Get returns a key's value, or an error that matches [ErrNotFound]. If ctx ends
// it returns early, at the latest when the Redis call under way has used its
// budget, and the load goes on for the other callers.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (V, error) {
	e := c.hit(key, 0)
	if e != nil && c.plain && !e.notFound {
		return e.value, nil
	}
	r, err := c.lookup(ctx, key, e, 0)
	return r.Value, err
}

// hit returns a key's entry if it is fresh and has nothing due. It is the one
// place where a read counts as use.
func (c *Cache[K, V]) hit(id K, how ReadOption) (e *entry[K, V]) {
	proofs := *c.proofs.Load() // before the entry: see Proof.CurrentAt
	if c.tier.byID != nil {
		e, _ = c.tier.byID.Get(id)
	} else {
		e, _ = c.tier.byName.Get(c.opts.Key(id))
	}
	if e == nil {
		return nil
	}
	now, p, s := c.now(), &proofs[e.key.Partition], e.stamp.Load()
	if versioning.Fresh(p.CurrentAt(s), now, c.opts.MaxStaleness) &&
		now < versioning.Instant(e.due.Load()) && s.Tick >= p.tick && !c.checks(how) {
		return e
	}
	c.report.passedOver.Add(1)
	return nil
}

func (c *Cache[K, V]) checks(how ReadOption) bool {
	return (how&Checked != 0 || c.opts.Consistency.CheckEveryRead) && c.store != nil
}

// read answers the keys that hit could not, each in its place in out.
func (c *Cache[K, V]) read(ctx context.Context, keys []key[K], how ReadOption, batch bool, out []outcome[K, V]) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	j := c.newJob(ctx, how, batch)
	if err := c.plan(j, keys, out); err != nil {
		return err
	}
	if len(j.flights) > 0 {
		c.launch(j)
	}
	for i := range out {
		if f := out[i].awaited; f != nil {
			if !f.landed() {
				select {
				case <-f.done:
				case <-ctx.Done():
					return ctx.Err()
				}
			}
			out[i] = f.outcome
		}
	}
	return nil
}

// loadChunk is how many keys a batch without LoadMany has in flight at a time.
const loadChunk = 4 * parallelLoads

// readMany is read for a batch. Without LoadMany a large one takes what is cached
// and then loads the rest in parts, so that a Get does not wait behind all of it,
// and so that the loads stop if the caller gives up.
func (c *Cache[K, V]) readMany(ctx context.Context, keys []key[K]) ([]outcome[K, V], error) {
	out := make([]outcome[K, V], len(keys))
	if c.opts.LoadMany != nil || len(keys) <= loadChunk {
		return out, c.read(ctx, keys, 0, true, out)
	}
	if err := c.read(ctx, keys, CachedOnly, true, out); err != nil {
		return nil, err
	}
	var missed []int
	for i := range out {
		if out[i].err != nil {
			missed = append(missed, i)
		}
	}
	for places := range slices.Chunk(missed, loadChunk) {
		part := make([]key[K], len(places))
		for n, i := range places {
			part[n] = keys[i]
		}
		loaded, err := c.readMany(ctx, part)
		if err != nil {
			return nil, err
		}
		for n, i := range places {
			out[i] = loaded[n]
		}
	}
	return out, nil
}

// resolve ends the flights that a job's first fetch left.
func (c *Cache[K, V]) resolve(j *job[K, V], load, wait []*flight[K, V]) {
	for pause := firstPoll; ; {
		c.load(j, load) // before waiting, since the other node may be waiting for these
		if len(wait) == 0 {
			return
		}
		pause = c.awaitLeases(wait, pause)
		load, wait = c.fetch(j, wait)
	}
}
