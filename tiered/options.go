package tiered

import (
	"context"
	"iter"
	"log/slog"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/tiered/internal/engine/config"
)

// Options configures a [Cache]. Only Name is required; a zero field means the
// default that its comment gives.
type Options[K comparable, V any] struct {
	// Name identifies the cache across nodes and starts each of its Redis keys.
	// It is made of up to 128 ASCII letters, digits, '.', '_' and '-'.
	Name string

	// Redis is a single-server, Sentinel or Cluster client. It stays the
	// caller's to close, after the cache. Nil gives a cache for one process.
	Redis redis.UniversalClient

	// Load reads one row from the database, and returns [ErrNotFound] if there
	// is none. Its context has the values of the first caller's, and ends after
	// Loader.Timeout. If those may include a database transaction, see [Transact].
	// It may read caches with that context. Its errors are not cached.
	//
	// Nil means LoadMany with one key. With neither, only [Cache.GetOrLoad] loads,
	// and other reads of a key that is not cached give [ErrNotCached].
	Load func(ctx context.Context, key K) (V, error)

	// LoadMany reads several rows, and leaves out those that do not exist.
	// Rows are matched to keys by name. Nil means that batches call Load for each key.
	LoadMany func(ctx context.Context, keys []K) (map[K]V, error)

	// NotFound is the loader's own error for a missing row, such as
	// sql.ErrNoRows. Reads of a missing row then match both it and [ErrNotFound].
	NotFound error

	// Key names a key in Redis. Keys with the same name are the same key. It
	// is required unless K is a string, an integer, a UUID or another array of bytes.
	// It must depend on the key alone, since hits use the name that it gave before.
	// With Redis, [New] calls it on some made-up keys, to tell this deploy's names
	// from an earlier one's. It may panic on those.
	Key func(K) string

	// MaxEntries bounds the local tier by count. Zero means 10,000.
	MaxEntries int

	// MaxBytes bounds the local tier by bytes, as Values.Size counts them,
	// in place of MaxEntries.
	MaxBytes int64

	// OffHeapBytes, from 1 MiB to 1 TiB, extends the local tier with encoded
	// values outside the Go heap, under the same promise and the same LocalTTL. A
	// hit there costs a decoding, and no round trip. It takes up to 1.1 times this
	// much memory, which GOMEMLIMIT does not count. Zero means none.
	OffHeapBytes int64

	// LocalTTL is the longest that a value stays in the local tier. Zero means
	// 5 minutes. Every TTL is shortened at random by up to a tenth.
	LocalTTL time.Duration

	// RemoteTTL is the longest that a value stays in Redis, and so the bound on
	// database changes that nobody reports. Zero means 1 hour.
	RemoteTTL time.Duration

	// NotFoundTTL is how long a missing row is remembered. Zero means
	// 30 seconds, or RemoteTTL if that is shorter; [NoCache] means not at all.
	NotFoundTTL time.Duration

	// MaxStaleness is the bound: a read that starts this long after a write
	// reached Redis sees it. Zero means 1 second; the least is 10 ms.
	MaxStaleness time.Duration

	// Values says how values are encoded, copied, tagged and timed.
	Values ValueOptions[K, V]

	// Loader protects the database.
	Loader LoaderOptions[K, V]

	// Consistency tightens and checks the promise.
	Consistency ConsistencyOptions

	// Remote sets how Redis is used.
	Remote RemoteOptions

	// Filter keeps keys that do not exist away from the database.
	Filter FilterOptions[K]

	// Logger is told once of each failure and of each recovery. Nil means no log.
	Logger *slog.Logger

	// Observers receive events and spans.
	Observers []Observer
}

// NoCache keeps a result out of both tiers, as a value's TTL or as NotFoundTTL.
const NoCache time.Duration = config.NoCache

// ValueOptions says how values are treated.
type ValueOptions[K comparable, V any] struct {
	// Codec encodes values for Redis. Nil means [JSON].
	Codec Codec[V]

	// CompressAbove compresses encoded values longer than this many bytes with
	// Zstandard. Zero means never. Every node reads compressed values.
	CompressAbove int

	// Clone copies a value on its way to each caller and from each writer.
	// Nil means that callers share values and must not change them.
	Clone func(V) V

	// TTL chooses a value's lifetime in place of RemoteTTL. It returns zero for
	// the default, or [NoCache].
	TTL func(K, V) time.Duration

	// HotTTL replaces LocalTTL and RemoteTTL for the keys that the local tier
	// finds hot, as [Cache.HotKeys] shows. A longer one applies from the key's
	// next load, and a shorter lifetime from TTL still holds. Zero treats hot
	// keys like the rest.
	HotTTL time.Duration

	// Tags names the groups that a value belongs to, for [Cache.InvalidateTags].
	// A tag belongs to one cache.
	Tags func(K, V) []string

	// Size gives the bytes that a value holds, for MaxBytes. Nil means its
	// encoded length. The key and the cache's own bookkeeping are added.
	Size func(K, V) int64
}

// LoaderOptions protects the database. The limits apply to each node, and
// count one call of Load or LoadMany as one load.
type LoaderOptions[K comparable, V any] struct {
	// Timeout bounds a load. Zero means 10 seconds.
	Timeout time.Duration

	// MaxConcurrent bounds the loads that run at once. Zero means no limit.
	MaxConcurrent int

	// MaxPerSecond bounds the rate of loads, with a burst of one second's
	// worth. Zero means no limit.
	MaxPerSecond float64

	// MaxWait is how long a load waits for its turn under those two limits
	// before it fails with [ErrOverloaded]. Zero means 100 ms.
	MaxWait time.Duration

	// BreakAfter opens a circuit breaker after this many failed loads in a row.
	// Loads then fail with [ErrOverloaded]. Zero means no breaker.
	BreakAfter int

	// BreakFor is how long the breaker stays open before it lets one load try.
	// Zero means 5 seconds.
	BreakFor time.Duration

	// Fallback gives the value to return in place of [ErrOverloaded]. It is
	// never cached, and comes with no error: only [Cache.Lookup] tells it apart.
	Fallback func(ctx context.Context, key K) (V, error)

	// StaleOnError lets a read whose load failed return the node's last value,
	// with an error that matches [ErrStale], if that value was known to be
	// current within this time. It never does so after a write to the key, or a
	// Clear, that the node knows of. Zero means never.
	StaleOnError time.Duration

	// RefreshAhead renews a value in the background when it is read in the
	// last fifth of its life. One node does the load.
	RefreshAhead bool
}

// ConsistencyOptions tightens and checks the promise.
type ConsistencyOptions struct {
	// CheckEveryRead makes every read behave as with [Checked].
	CheckEveryRead bool

	// RequireRedis makes Update and Delete fail with [ErrUnavailable], before
	// they run their function, if Redis cannot be reached. It does the same to
	// every write inside [Transact].
	RequireRedis bool

	// UpdateTimeout ends the context of the function given to Update or
	// Delete. It is also how long a commit is allowed for after an Update or a
	// transaction has failed. Zero means 10 seconds.
	UpdateTimeout time.Duration

	// ReplicaLag is how far behind the loader's database may be. What is loaded
	// within this time of a write is kept for half of MaxStaleness at most.
	ReplicaLag time.Duration

	// SweepInterval is the time between checks of all local entries against
	// their version keys. Zero means 30 seconds.
	SweepInterval time.Duration

	// AuditRate is the share of hits, from 0 to 1, to compare with the
	// database. A difference that outlasts the bound is logged and reported as
	// [EventAuditMismatch].
	AuditRate float64

	// FromCommit counts MaxStaleness from the database's commit, whoever made it.
	// The cache then needs a rule in a follower on this node: see package follow.
	// While there is none, or the following is further behind than the bound, the
	// cache reads from the database as it does when Redis is away.
	FromCommit bool
}

// RemoteOptions sets how Redis is used.
type RemoteOptions struct {
	// Partitions is the number of hash slots that the keys spread over, at most
	// 1,024. All nodes must agree on it. Zero means 64 on a cluster, else 1.
	Partitions int

	// ReadBudget is how long a read waits for a Redis call before it turns to
	// the database, whatever the client's own timeouts. Time in which the process
	// gets no CPU does not count, nor time in a queue that is moving. Zero means
	// 100 ms.
	ReadBudget time.Duration

	// WriteBudget is how long a write waits for a Redis call before it is
	// deferred. Heartbeats get the same. Zero means 500 ms, or ReadBudget if
	// that is longer.
	WriteBudget time.Duration

	// LeaseWait is how long a load on another node is waited for before this
	// node loads for itself. Zero means as long as that node shows signs of
	// life, up to Loader.Timeout; one that has died costs a second at most.
	LeaseWait time.Duration

	// MaxDeferred bounds the keys and tags that wait for Redis to return. Past
	// it they become a deferred Clear. Zero means 10,000.
	MaxDeferred int
}

// FilterOptions sets up a Bloom filter, held in Redis, of the keys that exist.
// A key that it rules out is not found without a load. With it on, every new
// row must be reported with Update, Set or Invalidate.
type FilterOptions[K comparable] struct {
	// Keys lists every key in the database. One node calls it in the background
	// whenever the filter is missing or old. Nil means no filter.
	Keys func(ctx context.Context) iter.Seq2[K, error]

	// ExpectedKeys sizes the filter. It is required with Keys.
	ExpectedKeys int

	// FalsePositiveRate is the share of missing keys that still reach the
	// database. Zero means 0.01.
	FalsePositiveRate float64

	// TTL is the longest that one build is used, and so the bound on new rows
	// that nobody reports. Zero means RemoteTTL.
	TTL time.Duration
}
