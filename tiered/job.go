package tiered

import (
	"context"
	"errors"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// A job is the flights that one read started, which go to Redis and the loader together.
type job[K comparable, V any] struct {
	ctx     context.Context // the caller's: for its values, not its deadline
	how     ReadOption
	batch   bool // it may use LoadMany
	refresh bool
	began   versioning.Instant
	within  *loading[K, V] // the load that made this read, if any
	flights []*flight[K, V]

	waitsFor []*job[K, V] // what its loaders wait for; guarded by Cache.mu
}

func (c *Cache[K, V]) newJob(ctx context.Context, how ReadOption, batch bool) *job[K, V] {
	if c.checks(how) {
		how |= Checked
	} else {
		how &^= Checked
	}
	return &job[K, V]{ctx: ctx, how: how, batch: batch, within: c.loadingOf(ctx)}
}

// maxHold is the longest that a Redis call may keep a caller who has given up.
const maxHold = 250 * time.Millisecond

// launch starts a job. Handing work to another goroutine costs as much as a Redis
// hit, so the caller does what cannot hold it for long: all of it if it cannot
// give up, or else the first call to Redis.
func (c *Cache[K, V]) launch(j *job[K, V]) {
	budget := c.opts.Remote.ReadBudget
	deadline, timed := j.ctx.Deadline()
	switch {
	case j.ctx.Done() == nil:
		c.run(j, false)
	case len(j.flights) == 1 && budget <= maxHold && (!timed || time.Until(deadline) > budget):
		c.run(j, true)
	default:
		go c.run(j, false)
	}
}

// run sees a job through, or with handOver leaves what follows its first fetch
// to another goroutine.
func (c *Cache[K, V]) run(j *job[K, V], handOver bool) {
	handed := false
	defer func() {
		if !handed {
			c.retire(j)
		}
	}()
	load, wait := c.fetch(j, j.flights)
	if handed = handOver && len(load)+len(wait) > 0; !handed {
		c.resolve(j, load, wait)
		return
	}
	go func() {
		defer c.retire(j)
		c.resolve(j, load, wait)
	}()
}

var errAbandoned = errors.New("tiered: a user's function ended the goroutine of a read")

// retire ends a job, and sees to it that nobody waits for it for ever.
func (c *Cache[K, V]) retire(j *job[K, V]) {
	defer c.work.Done()
	c.mu.Lock()
	defer c.unlock()
	for _, f := range j.flights {
		if !f.landed() {
			c.landLocked(f, outcome[K, V]{err: errAbandoned})
		}
	}
	j.waitsFor = nil
	if j.refresh {
		c.refreshes--
	}
}
