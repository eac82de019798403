package tiered

import (
	"fmt"
	"slices"

	"github.com/tiercache/tiercache/versioning"
)

// A flight is one key on its way into the local tier. While it is registered it
// notes the writes that it overlaps, and other readers may share its outcome.
type flight[K comparable, V any] struct {
	key     key[K]
	job     *job[K, V] // nil for an Update's
	tick    uint64     // of the partition's cuts when it began
	done    chan struct{}
	outcome outcome[K, V] // set before done is closed

	// Guarded by Cache.mu, though the job may read since without it.
	overlap  versioning.Overlap
	since    versioning.Instant // the outcome will have seen every write before this
	joinable bool

	// The job's own.
	known     *entry[K, V] // the copy whose version is to be checked
	useRedis  bool
	epoch     uint64 // the one that since speaks for
	impatient bool   // it does not wait for another's lease
	hot       bool
	notBefore versioning.Instant // a value loaded before this does not count
	repairs   int                // damaged values met
	skipValue bool               // the last answer was one
	lease     string
}

// An outcome is an entry or an error, and which tier gave it. Until then it is
// the flight to wait for.
type outcome[K comparable, V any] struct {
	entry   *entry[K, V]
	err     error
	source  Source
	awaited *flight[K, V]
}

// planChunk is how many keys a batch handles before it lets others have the lock.
const planChunk = 256

// plan finds each key an entry or a flight. The caller must launch j if it has flights.
func (c *Cache[K, V]) plan(j *job[K, V], keys []key[K], out []outcome[K, V]) error {
	c.mu.Lock()
	defer c.unlock()
	if c.closed {
		return ErrClosed
	}
	c.work.Add(1) // keeps Close waiting while the lock is let go
	defer c.work.Done()

	var due []*entry[K, V]
	j.began = c.now()
	for i, k := range keys {
		if i%planChunk == planChunk-1 {
			c.unlock()
			c.mu.Lock()
		}
		e := c.liveLocked(k)
		isDue := e != nil && j.began >= versioning.Instant(e.due.Load())
		if isDue && c.pastHotTTL(e, j.began) {
			e = nil
		}
		if e == nil || j.how&Checked != 0 || !c.freshLocked(e, j.began) {
			out[i] = c.boardLocked(j, k, e)
			continue
		}
		out[i] = outcome[K, V]{entry: e, source: SourceLocal}
		if isDue && j.began < e.refreshAt {
			c.schedule(e, j.began)
		} else if isDue && (j.how&CachedOnly == 0 || j.batch) {
			due = append(due, e)
		}
	}
	if len(j.flights) > 0 {
		c.work.Add(1)
	}
	c.refreshLocked(j, due)
	return nil
}

// boardLocked joins a flight for a key, or starts one.
func (c *Cache[K, V]) boardLocked(j *job[K, V], k key[K], known *entry[K, V]) outcome[K, V] {
	if j.how&CachedOnly == 0 && j.within.needs(k.Name) {
		return outcome[K, V]{err: fmt.Errorf("%w: key %s", ErrLoadCycle, quote(k.Name))}
	}
	impatient := false
	for _, f := range slices.Backward(c.flights[k.Name]) {
		if f.job != nil && j.within.waitWouldHangLocked(f.job) {
			impatient = true
		} else if f.job == j || c.mayJoinLocked(j, f) {
			j.within.waitLocked(f.job)
			return outcome[K, V]{awaited: f}
		}
	}
	f := c.takeOffLocked(j, k)
	f.joinable, f.impatient = j.how&CachedOnly == 0, impatient
	if known != nil && known.version != 0 && j.began < known.expiresAt {
		f.known = known
	}
	j.within.waitLocked(j)
	return outcome[K, V]{awaited: f}
}

// mayJoinLocked is the rule for sharing: the flight began less than the bound
// before the read, and no write to its key has been heard since.
func (c *Cache[K, V]) mayJoinLocked(j *job[K, V], f *flight[K, V]) bool {
	return f.joinable && j.how == 0 &&
		f.overlap.Admits(versioning.Position{}) && f.tick == c.parts[f.key.Partition].cuts.Tick() &&
		(c.store == nil || versioning.Fresh(f.since, j.began, c.opts.MaxStaleness))
}

// takeOffLocked registers a flight. The caller must land it.
func (c *Cache[K, V]) takeOffLocked(j *job[K, V], k key[K]) *flight[K, V] {
	f := &flight[K, V]{
		key: k, job: j, tick: c.parts[k.Partition].cuts.Tick(),
		done: make(chan struct{}), notBefore: versioning.Never,
	}
	c.flights[k.Name] = append(c.flights[k.Name], f)
	if j != nil {
		c.aimLocked(f, j.began)
		j.flights = append(j.flights, f)
	}
	return f
}

// aimLocked decides whether a flight's next step is Redis or the database.
func (c *Cache[K, V]) aimLocked(f *flight[K, V], now versioning.Instant) {
	if f.since, f.useRedis = c.vouchLocked(f.key.Partition, now); !f.useRedis {
		f.since = now
	}
	f.epoch = c.parts[f.key.Partition].view.Epoch()
}

func (c *Cache[K, V]) land(f *flight[K, V], o outcome[K, V]) {
	c.mu.Lock()
	defer c.unlock()
	c.landLocked(f, o)
}

// landLocked ends a flight and wakes those who wait for it.
func (c *Cache[K, V]) landLocked(f *flight[K, V], o outcome[K, V]) {
	c.deregisterLocked(f)
	if o.entry != nil && o.entry != f.known {
		c.installLocked(f, o.entry)
	}
	f.outcome = o
	close(f.done)
}

func (c *Cache[K, V]) deregisterLocked(f *flight[K, V]) {
	if rest := slices.DeleteFunc(c.flights[f.key.Name], func(g *flight[K, V]) bool { return g == f }); len(rest) > 0 {
		c.flights[f.key.Name] = rest
	} else {
		delete(c.flights, f.key.Name)
	}
}

// installLocked puts a flight's entry in the local tier, unless a write overtook it.
func (c *Cache[K, V]) installLocked(f *flight[K, V], e *entry[K, V]) {
	cuts, now := &c.parts[f.key.Partition].cuts, c.now()
	e.first.Tick = f.tick
	if c.closed || !f.overlap.Admits(e.first.AsOf) || cuts.Void(&e.first, e.tags) {
		return
	}
	e.first.Tick = cuts.Tick()
	if old := c.liveLocked(e.key); old != nil && now < old.expiresAt {
		if at := old.stamp.Load().AsOf; at != e.first.AsOf && at.Includes(e.first.AsOf) {
			return // a later flight got here first
		}
	}
	if now < e.expiresAt {
		c.tier.set(e)
	} else {
		c.tier.delete(e.key) // the value is not to be cached, but the old one is outdated
	}
}
