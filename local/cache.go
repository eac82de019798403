package local

import (
	"cmp"
	"context"
	"hash/maphash"
	"math/bits"
	"reflect"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/local/internal/callback"
	"github.com/tiercache/tiercache/local/internal/entry"
	"github.com/tiercache/tiercache/local/internal/identity"
	"github.com/tiercache/tiercache/local/internal/journal"
	"github.com/tiercache/tiercache/local/internal/policy"
	"github.com/tiercache/tiercache/local/internal/reads"
	"github.com/tiercache/tiercache/local/internal/table"
)

// The table is the truth, and the policy and the timer wheel follow it a little
// later. They know an entry only by its ID and hash: readers pass IDs on through
// lossy rings, writers through the journal, and the upkeep applies both.
//
// Locks are taken in this order: upkeep.mu, one shard's mu, then the journal's
// or the alarm's. No function of the user's but the clock runs under any of them.

// Cache is an in-memory cache that is safe for concurrent use. Make one with [New].
type Cache[K comparable, V any] struct {
	seed   maphash.Seed
	views  []table.View[K, V]            // by shard
	shards []atomic.Pointer[shard[K, V]] // each nil until it is first written
	start  time.Time
	bound  atomic.Int64

	weak            bool       // keys or values are weak
	busyReads       bool       // a hit may have more to do than check the deadline
	busyWrites      bool       // a write calls the user while it holds its key
	journalsUpdates bool       // every update is an event, not just a use
	sharedValues    bool       // there is a listener, and two entries may hold one object
	pointerValues   bool       // V is a pointer type
	quietUpdates    bool       // Set may take the short cut in update
	word            entry.Word // how that overwrites a value, if it does

	opts   Options[K, V]
	life   context.Context // ends at Close
	cancel context.CancelFunc
	alarm  alarm

	reads     reads.Buffer
	journal   journal.Journal
	_         [64]byte // writers and the upkeep each keep to their own cache lines
	upkeep    upkeep[K, V]
	counters  counters
	callbacks callback.Tracker
	refreshes refreshSlots
}

const (
	shardsPerCPU       = 32
	maxShards          = 256
	minEntriesPerShard = 8
)

// New returns an empty cache, or an error that names each bad option.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	opts.LoadTimeout = cmp.Or(opts.LoadTimeout, defaultLoadTimeout)
	c := &Cache[K, V]{seed: maphash.MakeSeed(), opts: opts}
	c.weak = opts.WeakKeys || opts.WeakValues
	c.busyReads = c.weak || opts.ExpireAfterAccess > 0 || opts.Expiry.Read != nil || opts.RefreshAfterWrite > 0
	c.busyWrites = opts.BeforeWrite != nil || opts.Expiry.Create != nil
	c.journalsUpdates = opts.Weigher != nil || opts.Policy.needsEveryUse()
	c.sharedValues = opts.OnRemoval != nil && identity.Possible(reflect.TypeFor[V]())
	c.pointerValues = reflect.TypeFor[V]().Kind() == reflect.Pointer
	c.quietUpdates = !c.busyReads && !c.busyWrites && !c.journalsUpdates && opts.OnRemoval == nil
	if c.quietUpdates {
		c.word = entry.WordFor[V]()
	}
	c.start = c.wallClock()
	c.life, c.cancel = context.WithCancel(context.Background())

	cpus, bound := runtime.GOMAXPROCS(0), opts.bound()
	shards := min(int64(cpus)*shardsPerCPU, maxShards, bound/minEntriesPerShard+1)
	c.shards = make([]atomic.Pointer[shard[K, V]], 1<<bits.Len64(uint64(shards-1)))
	c.views = table.NewViews[K, V](len(c.shards))
	c.reserve(bound)
	c.reads.Init(cpus)
	c.reads.Unsampled = opts.Policy.needsEveryUse()
	c.bound.Store(bound)
	c.journal.SetBound(bound)
	c.upkeep.policy = policy.New(policy.Config{
		Kind: policy.Kind(opts.Policy),
		Max:  bound, Capacity: opts.initialCapacity(), Weighted: opts.Weigher != nil, Doorkeeper: opts.Doorkeeper,
	})
	c.alarm.ring = weakTick(c)
	return c, nil
}

func (c *Cache[K, V]) hash(key K) uint32 { return uint32(maphash.Comparable(c.seed, key)) }

func (c *Cache[K, V]) view(hash uint32) *table.View[K, V] {
	return &c.views[int(hash>>table.TagBits)&(len(c.views)-1)]
}

// Get returns the value cached for key. It counts as a use of the entry and as
// a hit or a miss. It never loads a missing key: see [Cache.GetOrLoad].
func (c *Cache[K, V]) Get(key K) (value V, ok bool) {
	hash := uint32(maphash.Comparable(c.seed, key))
	if c.busyReads {
		return c.getBusy(context.Background(), hash, key)
	}
	e, _ := c.view(hash).Find(hash, key)
	if e == nil || !e.Plain() && c.now() >= e.Deadline() {
		c.reads.Miss()
		return value, false
	}
	if c.reads.Hit(e.ID()) {
		c.drainReads()
	}
	return e.Load(c.word), true
}

// getBusy is Get with every feature. A refresh that it starts sees ctx's values.
func (c *Cache[K, V]) getBusy(ctx context.Context, hash uint32, key K) (V, bool) {
	e := c.find(hash, key)
	value, now, ok := c.read(e)
	if !ok {
		c.reads.Miss()
		return value, false
	}
	if !e.Plain() {
		c.expireAfterRead(e, key, value, now)
		c.refreshAfterRead(ctx, e, key, now)
	}
	if c.reads.Hit(e.ID()) {
		c.drainReads()
	}
	return value, true
}

// Peek is Get without effects: it is no use of the entry, moves no deadline,
// starts no refresh and does not show in the statistics.
func (c *Cache[K, V]) Peek(key K) (value V, ok bool) {
	value, _, ok = c.read(c.find(c.hash(key), key))
	return value, ok
}

// find returns key's entry, live or not, or nil.
func (c *Cache[K, V]) find(hash uint32, key K) *entry.Entry[K, V] {
	e, _ := c.locate(hash, key)
	return e
}

// read returns e's value, unless e is nil, expired or collected. now is the
// time at which it was judged, or zero if e is plain and needed no clock.
func (c *Cache[K, V]) read(e *entry.Entry[K, V]) (value V, now int64, ok bool) {
	if e == nil {
		return value, 0, false
	}
	if e.Plain() {
		return e.Load(c.word), 0, true
	}
	now = c.now()
	switch {
	case now >= e.Deadline():
	case !c.weak:
		return e.Load(c.word), now, true
	default:
		if _, held, alive := e.Unpack(); alive {
			return held, now, true
		}
	}
	return value, now, false
}

// Len returns the number of entries. Until the next upkeep it includes those
// that have expired or are about to be evicted: see [Cache.CleanUp].
func (c *Cache[K, V]) Len() int { return c.journal.Entries() }

// Close stops the background upkeep and cancels running loads, whose callers
// get [ErrClosed], as do later loads. All else keeps working, within the bound.
// Close may be called more than once.
func (c *Cache[K, V]) Close() {
	c.alarm.stop()
	c.cancel()
}
