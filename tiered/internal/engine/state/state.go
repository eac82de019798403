// Package state is what one node knows: its local entries, the reads in flight,
// its view of each partition, and the writes that wait for Redis.
//
// It owns the one lock that orders these, and shows neither the lock nor its
// fields. Each method is a whole operation, named for what happened: a read
// began, a write was heard, a heartbeat came back. The package does no I/O and
// calls no function of the user's, so every ordering can be tested as a script.
package state

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/internal/hotkeys"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/local/offheap"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/versioning"
)

// Config is what the state needs to know of a cache's options.
type Config struct {
	MaxEntries   int
	MaxBytes     int64 // if it is set, MaxEntries is ignored
	OffHeapBytes int64 // zero for no off-heap tier
	// IntegerKeyBits is the width of integer keys, or zero if entries are indexed by name.
	IntegerKeyBits int
	// HashesNames is set for keys that a function names, whose hits come by [State.HitByHash].
	HashesNames bool
	// ValueSize is the size of the value type, without what it points to.
	ValueSize int64

	Bound, HotTTL, StaleOnError, ReplicaLag time.Duration
	// FirstContact is how soon after New a first heartbeat must come back, if
	// it is not to count as the end of an outage.
	FirstContact time.Duration
	FromCommit   bool // see watermark.go

	Redis       Redis // nil for a cache without Redis
	Partitions  int
	MaxDeferred int

	// WakeSweep is sent when a sweep would free memory.
	WakeSweep tasks.Signal
}

// Redis is the part of remote.Store that works from memory and never blocks.
type Redis interface {
	Readable(partition int) bool
	Writable(partition int) bool
	Saw(partition int, at versioning.Position)
}

// State is safe for concurrent use.
type State struct {
	// A hit reads these, and takes no lock.
	proofs atomic.Pointer[[]publishedProof] // by partition
	index  index
	meter  *hotkeys.Meter
	born   time.Time // the zero of every Instant
	cfg    Config

	offHeap offHeapTier

	unusable atomic.Uint64 // entries that a hit found and could not use

	// mu is released with unlock, which first publishes the proofs.
	mu            sync.Mutex
	closed        bool
	parts         []partition
	proofsChanged bool
	flights       map[string]*Flight // by name, the newest; older ones follow from it
	nextHeartbeat chan struct{}      // made for the first read that waits out a lapse
	refreshes     int                // refresh reads under way
	deferred      *invalidation.Queue
	filterBuiltAt versioning.Instant
	marks         *localMarks // only without Redis
}

// A partition is what the node knows of one of the cache's partitions.
type partition struct {
	view versioning.View
	bulk versioning.Cuts // the bulk invalidations: tags and Clear

	// settled is a position from at least the settling time ago, and next will
	// replace it once it is as old.
	settled, next versioning.Position
	nextAt        versioning.Instant

	failedReplays  int  // in a row; see maxFailedReplays
	heartbeatOut   bool // a heartbeat has been sent and has not come back
	lapseOutlasted bool // see State.LapseOutlasted
	waits          waitRun

	// From the last heartbeat: see the fields of Heartbeat.
	otherCount int
	pastCounts string
	filterTTL  time.Duration
}

// A publishedProof is the part of a partition that hits read.
type publishedProof struct {
	versioning.Proof
	generation uint64 // of the partition's bulk invalidations
}

// Standalone is the position of everything in a cache without Redis. Its one
// node hears every write, so its proof covers all entries for ever.
var Standalone = versioning.Position{Epoch: 1, Term: 1, Seq: 1}

// New returns the state of a node that has cached nothing and heard nothing.
// It fails only for a bad size, or if the system refuses the off-heap memory.
func New(cfg Config) (*State, error) {
	index, err := newIndex(cfg)
	if err != nil {
		return nil, err
	}
	s := &State{
		index: index, meter: hotkeys.NewMeter(), born: time.Now(), cfg: cfg, parts: make([]partition, cfg.Partitions),
		flights: map[string]*Flight{}, deferred: invalidation.NewQueue(cfg.Partitions, cfg.MaxDeferred),
	}
	if cfg.OffHeapBytes > 0 {
		if s.offHeap.store, err = offheap.New(offheap.Options{MaxBytes: cfg.OffHeapBytes}); err != nil {
			return nil, err
		}
	}
	if cfg.Redis == nil {
		s.marks = newLocalMarks()
	}
	for i := range s.parts {
		s.parts[i].view = versioning.NewView(cfg.Bound, cfg.FirstContact)
	}
	s.publishLocked()
	return s, nil
}

// Close empties the local tier for good.
func (s *State) Close() {
	s.mu.Lock()
	s.closed = true
	s.unlock()
	s.index.Clear()
	s.index.Close()
	if s.HasOffHeap() {
		_ = s.offHeap.store.Close() // nothing could be done about memory that will not unmap
	}
}

// Now reads the node's monotonic clock.
func (s *State) Now() versioning.Instant { return time.Since(s.born) }

// Instant returns the reading of the node's clock at a time.
func (s *State) Instant(t time.Time) versioning.Instant { return t.Sub(s.born) }

// Time undoes Instant.
func (s *State) Time(at versioning.Instant) time.Time { return s.born.Add(at) }

// Partitions returns the partition count, which is 1 without Redis.
func (s *State) Partitions() int { return len(s.parts) }

// lockChunk is how many keys of a batch are handled before others may have the lock.
const lockChunk = 256

// yieldLocked lets others have the lock now and then, in a loop that is at item i.
func (s *State) yieldLocked(i int) {
	if i%lockChunk == lockChunk-1 {
		s.unlock()
		s.mu.Lock()
	}
}

// unlock releases mu, first showing hits whatever changed under it.
func (s *State) unlock() {
	if s.proofsChanged {
		s.publishLocked()
	}
	s.mu.Unlock()
}

func (s *State) publishLocked() {
	proofs := make([]publishedProof, len(s.parts))
	for i := range proofs {
		proofs[i] = publishedProof{s.proofLocked(i), s.parts[i].bulk.Tick()}
	}
	s.proofs.Store(&proofs)
	s.proofsChanged = false
}

func (s *State) proofLocked(partition int) versioning.Proof {
	if s.cfg.Redis == nil {
		return versioning.Proof{Floor: Standalone, ProvenAt: math.MaxInt64}
	}
	return s.parts[partition].view.Proof()
}

// trustedLocked reports whether a partition may be read from Redis, and as of
// when its answers count. While this node has deferred writes for it, Redis
// would give the node back the values that those writes replaced.
func (s *State) trustedLocked(partition int, now versioning.Instant) (checkedAt versioning.Instant, ok bool) {
	if s.cfg.Redis == nil || !s.cfg.Redis.Readable(partition) || s.deferred.Pending(partition) {
		return 0, false
	}
	return s.parts[partition].view.Vouch(now)
}
