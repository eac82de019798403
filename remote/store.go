package remote

import (
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/deploy"
	"github.com/tiercache/tiercache/internal/keyspace"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/versioning"
)

// Config describes one cache to its [Store].
type Config struct {
	Name       string // starts every key
	Channel    string // starts every channel
	Schema     string // from [Format.Schema]
	Partitions int

	ReadBudget  time.Duration // how long a read or a fill waits for Redis
	WriteBudget time.Duration // how long any other call waits
	Bound       time.Duration // the staleness bound
	LeaseLife   time.Duration // how long a lease lasts unless it is renewed
	MarkLife    time.Duration // how long an Update's mark lasts; longer than its function
	ReplicaLag  time.Duration // how long after a write a load may return the old row
	Filter      bool          // whether misses consult the Bloom filter

	// Visitor is for a program that makes a few calls and is no node. It sends no
	// heartbeat, since that would put it on the roster. So its partitions start as
	// up, and one that fails stays down. Its Probe asks every server.
	Visitor bool

	// Listing is for package tiered. Left zero, any Bloom filter is believed.
	Listing deploy.Listing

	// OnCall is told of each round trip.
	OnCall func(op string, took time.Duration, err error)
	// OnPublish is told after each write whether Redis let it publish.
	OnPublish func(refused bool)
	// OnRefusal, if it is set, is told when Redis refuses a key or a command and not
	// all calls. A write that it refuses is replaced by a Clear of its partition.
	OnRefusal func(error)
}

// A Store is one cache's keys in Redis. It is safe for concurrent use.
type Store struct {
	cfg          Config
	link         *Link
	parts        []partition
	specs        specs
	sizes        valueSizes
	node         string // this store's id on rosters
	listing      string // cfg.Listing as the scripts take it
	valueKind    string // what follows the prefix in the keys of values
	way          atomic.Pointer[invalidation.Way]
	plainMisses  atomic.Int32              // their lead over hits; see plainMissLimit
	batchFound   atomic.Bool               // the last batch found a value for every query
	countsDiffer atomic.Pointer[time.Time] // when a heartbeat last told of another partition count
	locating     atomic.Bool               // a lookup of the partitions' servers is under way

	// A node with another partition count takes up to a bound to notice this
	// one. Until then it would miss this node's writes even on a checked read.
	holdWritesUntil atomic.Pointer[time.Time]
}

// readFailureLimit is how many reads of a partition may fail in a row before
// reads stop, until a heartbeat is answered within the read budget.
const readFailureLimit = 3

// A partition is the names of one partition's keys, and what this node knows of
// its health.
type partition struct {
	slot                       int
	head                       any    // the key that plain reads start with, boxed once for go-redis
	versionPrefix, valuePrefix string // a name follows
	hashTag, prefix            string
	commonKeys                 []any // see everyScriptsKeys
	witness                    versioning.Witness
	trail                      trail
	clock                      serverClock
	lastScript                 atomic.Pointer[scriptBeat] // nil unless the last heartbeat found all in order

	server       atomic.Pointer[string] // as last located; nil off a cluster
	shardDown    atomic.Bool            // the cluster had no primary for it when it was last located
	up           atomic.Bool            // no write or heartbeat has failed since the last good heartbeat
	refusing     atomic.Bool            // the server refused the last heartbeat, and no write has failed since
	readFailures atomic.Int32           // in a row; see readFailureLimit
	otherCount   atomic.Bool            // nodes with another partition count were present at the last heartbeat
}

// errDown is the answer, without a call, for a partition whose calls have stopped.
var errDown = errors.New("calls to Redis have stopped until a heartbeat succeeds")

// NewStore returns a store. Its partitions count as down until a heartbeat succeeds,
// unless it is a visitor's.
func NewStore(link *Link, cfg Config) *Store {
	s := &Store{cfg: cfg, link: link, node: newToken(), listing: listingArgument(cfg.Listing), parts: make([]partition, cfg.Partitions)}
	s.valueKind = keyspace.Value(cfg.Schema)
	for i, tag := range hashTags(cfg.Partitions) {
		p, prefix := &s.parts[i], keyspace.Prefix(cfg.Name, tag)
		p.slot, p.hashTag, p.prefix = slotOf(i, cfg.Partitions), tag, prefix
		p.head, p.versionPrefix, p.valuePrefix = prefix+keyspace.Head, prefix+keyspace.Version+":", prefix+s.valueKind+":"
		p.up.Store(cfg.Visitor)
	}
	s.specs = s.newSpecs()
	return s
}

// Writable reports whether writes to a partition are being sent.
func (s *Store) Writable(partition int) bool {
	p, until := &s.parts[partition], s.holdWritesUntil.Load()
	return (p.up.Load() || p.refusing.Load()) && (until == nil || time.Until(*until) <= 0)
}

// Readable reports whether reads of a partition are being sent.
func (s *Store) Readable(partition int) bool {
	return s.parts[partition].up.Load() && s.parts[partition].readFailures.Load() < readFailureLimit
}

// Answering reports whether a partition's heartbeats succeed, even if its reads do not.
func (s *Store) Answering(partition int) bool { return s.parts[partition].up.Load() }

// Saw records the position in a message. Later calls claim it, so that Redis's
// loss of that write is noticed.
func (s *Store) Saw(partition int, at versioning.Position) {
	s.parts[partition].witness.Saw(at, false)
}

func (p *partition) serverAddr() string {
	if addr := p.server.Load(); addr != nil {
		return *addr
	}
	return ""
}

// allows reports whether calls of a class are being sent to a partition. This is
// the circuit breaker. Heartbeats always pass, since they are what closes it
// again.
func (s *Store) allows(sp *spec, partition int) bool {
	switch {
	case sp.class == classHeartbeat || sp == &s.specs.probe:
		return true
	case sp.class == classWrite:
		return s.Writable(partition)
	default:
		return s.Readable(partition)
	}
}

// noteOutcome tells the circuit breaker how a command ended. A failed write or
// heartbeat stops all calls to the partition. Reads have a shorter budget, so it
// takes several failures to stop them, and they stop only reads. Background work
// stops nothing.
//
// A server that answers a heartbeat with an error may still take writes, as one
// that is out of memory does. They are tried, since a deferred write dies with its node.
func (p *partition) noteOutcome(c class, err error) {
	switch {
	case c == classRead && err != nil:
		p.readFailures.Add(1)
	case c == classRead:
		if n := p.readFailures.Load(); n > 0 && n < readFailureLimit {
			p.readFailures.CompareAndSwap(n, 0)
		}
	case c != classBackground && err != nil:
		p.refusing.Store(isAnswer(err) && c == classHeartbeat)
		p.up.Store(false)
	}
}

// isAnswer reports whether an error came from the server.
func isAnswer(err error) bool {
	_, answered := errors.AsType[redis.Error](err)
	return answered
}

// millis converts a duration for a script. It rounds up, because the scripts take
// zero to mean "none".
func millis(d time.Duration) int64 {
	ms := d.Milliseconds()
	if d%time.Millisecond > 0 {
		ms++
	}
	return ms
}

// number reads a script's integer. Anything else is zero, which always means "none".
func number(s string) uint64 {
	n, err := strconv.ParseUint(s, 10, 63)
	if err != nil {
		return 0
	}
	return n
}

// duration reads a script's count of milliseconds.
func duration(s string) time.Duration { return fromMillis(int64(number(s))) }

// fromMillis converts a count of milliseconds from Redis, where a negative one means none.
func fromMillis(ms int64) time.Duration {
	const longest = 1 << 62 / int64(time.Millisecond)
	return time.Duration(min(max(ms, 0), longest)) * time.Millisecond
}
