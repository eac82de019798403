package tiered

import (
	"context"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// A Cache is one node's handle on a cache. It is safe for concurrent use, and
// meant to live as long as the service.
type Cache[K comparable, V any] struct {
	// What a hit reads. It takes no lock.
	proofs atomic.Pointer[[]published] // by partition
	tier   tier[K, V]
	born   time.Time // the zero of every Instant
	plain  bool      // a hit needs no clone and no audit
	opts   Options[K, V]

	format      *remote.Format[V]
	store       *remote.Store // nil without Redis
	conn        *connection
	disconnect  func()
	limits      *limits
	filter      filter
	report      reporter
	errNotFound error

	localTTL, remoteTTL atomic.Int64 // as Durations
	audits              atomic.Int32 // len(auditing), for hits to read without the lock

	life                            context.Context // ends at Close
	end                             context.CancelFunc
	work                            sync.WaitGroup // added to only under mu, and before closed
	wakeBeat, wakeReplay, wakeSweep signal

	// mu orders writes, messages and installs. It is never held across I/O or
	// a user's function, and is released with unlock.
	mu        sync.Mutex
	closed    bool
	flushed   bool // Close has made its attempt to send deferred writes
	parts     []partition
	changed   bool // proofs is out of date
	flights   map[string][]*flight[K, V]
	refreshes int                      // jobs under way
	updates   map[*update[K, V]]uint64 // those open, with the epoch that has their mark
	auditing  map[string]struct{}
	queue     *invalidation.Queue
	lag       *lagging // only without Redis
}

// A partition is what the node knows of one of the cache's partitions.
type partition struct {
	view versioning.View
	cuts versioning.Cuts

	beating   bool
	rival     int // from the last heartbeat, as are the next two
	departed  string
	filterTTL time.Duration
}

// published is the part of a partition that hits read.
type published struct {
	versioning.Proof
	tick uint64
}

// alone is the position of everything in a cache without Redis, whose one node
// hears every write.
var alone = versioning.Position{Epoch: 1, Term: 1, Seq: 1}

// closeWait bounds how long Close waits for users' functions.
const closeWait = 5 * time.Second

// New returns a cache, or an error that names each bad option. It succeeds with
// Redis down, and waits half a second at most for first contact.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	c := &Cache[K, V]{
		opts: opts, born: time.Now(), plain: opts.Values.Clone == nil && opts.Consistency.AuditRate == 0,
		format: remote.NewFormat[V](opts.Values.Codec, opts.Values.CompressAbove), errNotFound: ErrNotFound,
		wakeBeat: newSignal(), wakeReplay: newSignal(), wakeSweep: newSignal(),
		flights: map[string][]*flight[K, V]{}, updates: map[*update[K, V]]uint64{}, auditing: map[string]struct{}{},
	}
	c.report.init(opts.Name, opts.Logger, opts.Observers)
	c.limits = newLimits(&opts.Loader, &c.report)
	c.localTTL.Store(int64(opts.LocalTTL))
	c.remoteTTL.Store(int64(opts.RemoteTTL))
	if opts.NotFound != nil {
		c.errNotFound = fmt.Errorf("%w: %w", ErrNotFound, opts.NotFound)
	}

	var err error
	if c.tier, err = newTier(&opts); err != nil {
		return nil, fmt.Errorf("tiered: Options.MaxEntries or Options.MaxBytes: %w", err)
	}
	partitions := 1
	if opts.Redis != nil {
		if partitions, err = c.connect(); err != nil {
			c.tier.Close()
			return nil, err
		}
	} else {
		c.lag = &lagging{}
	}

	c.life, c.end = context.WithCancel(context.Background())
	c.queue = invalidation.NewQueue(partitions, opts.Remote.MaxDeferred)
	c.parts = make([]partition, partitions)
	for i := range c.parts {
		c.parts[i].view = versioning.NewView(opts.MaxStaleness, c.now()+max(opts.MaxStaleness, 2*firstContact))
	}
	c.publishLocked()
	c.work.Go(c.sweeps)
	if c.store != nil {
		c.start()
	}
	return c, nil
}

// Name returns Options.Name.
func (c *Cache[K, V]) Name() string { return c.opts.Name }

// Close stops the cache's goroutines, fails the reads under way, and waits up to
// 5 seconds for the writes under way. It tries once to send deferred writes, and
// if some are left returns an error that counts them and matches [ErrDeferred].
// Later calls to the cache give [ErrClosed], except to Close, which does nothing.
func (c *Cache[K, V]) Close() error {
	c.mu.Lock()
	already := c.closed
	c.closed = true
	c.mu.Unlock()
	if already {
		return nil
	}
	c.end()
	c.tier.Clear()

	stopped := make(chan struct{})
	go func() {
		c.work.Wait()
		close(stopped)
	}()
	select {
	case <-stopped:
	case <-time.After(closeWait):
	}
	c.tier.Close()
	if c.store == nil {
		return nil
	}
	defer c.disconnect()
	return c.flush()
}

func (c *Cache[K, V]) now() versioning.Instant { return time.Since(c.born) }

func (c *Cache[K, V]) isClosed() bool { return c.life.Err() != nil }

// unlock releases mu, first showing hits whatever changed under it.
func (c *Cache[K, V]) unlock() {
	if c.changed {
		c.publishLocked()
	}
	c.mu.Unlock()
}

func (c *Cache[K, V]) publishLocked() {
	proofs := make([]published, len(c.parts))
	for i := range proofs {
		proofs[i] = published{c.proofLocked(i), c.parts[i].cuts.Tick()}
	}
	c.proofs.Store(&proofs)
	c.changed = false
}

func (c *Cache[K, V]) proofLocked(partition int) versioning.Proof {
	if c.store == nil {
		return versioning.Proof{Floor: alone, ProvenAt: math.MaxInt64}
	}
	return c.parts[partition].view.Proof()
}

// vouchLocked reports whether a partition may be read from Redis, and as of
// when its answers count. A node replays its own writes before it reads again.
func (c *Cache[K, V]) vouchLocked(partition int, now versioning.Instant) (checkedAt versioning.Instant, ok bool) {
	if c.store == nil || !c.store.Readable(partition) || c.queue.Pending(partition) {
		return 0, false
	}
	return c.parts[partition].view.Vouch(now)
}
