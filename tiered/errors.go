package tiered

import (
	"errors"

	"github.com/tiercache/tiercache/remote"
)

// Errors come wrapped with their cause. Match them with [errors.Is].
var (
	// ErrNotFound means that the database has no such row. Loaders return it too.
	ErrNotFound = errors.New("tiered: not found")

	// ErrNotCached is the answer to a [CachedOnly] read that would need a load.
	ErrNotCached = errors.New("tiered: not cached")

	// ErrDeferred means that a write took effect on this node but Redis could
	// not be told yet. The write is queued and needs no retry. From Close it
	// means that queued writes were never sent.
	ErrDeferred = errors.New("tiered: Redis has not been told of the write")

	// ErrUnavailable means that a call which needs Redis could not reach it.
	ErrUnavailable = errors.New("tiered: Redis is unavailable")

	// ErrOverloaded means that a limit in [LoaderOptions] refused a load.
	ErrOverloaded = errors.New("tiered: the loader is overloaded")

	// ErrStale accompanies a value served under Loader.StaleOnError.
	ErrStale = errors.New("tiered: the value is stale")

	// ErrLoadCycle means that a loader asked for a key whose load waits for it.
	ErrLoadCycle = errors.New("tiered: a load needs its own result")

	// ErrTooLarge means that a key, tag or batch is past its limit.
	ErrTooLarge = errors.New("tiered: too large")

	// ErrClosed is the answer to calls after Close.
	ErrClosed = errors.New("tiered: the cache is closed")
)

// Limits on input.
const (
	// MaxKeyBytes is the longest key name or tag. A longer one gets [ErrTooLarge].
	MaxKeyBytes = 16 << 10

	// MaxValueBytes is the longest encoded value that goes to Redis, before
	// compression. A longer one is returned, and kept locally for MaxStaleness.
	MaxValueBytes = remote.MaxValueBytes

	// MaxBatchKeys is the most keys in one GetMany or Inspect. More get [ErrTooLarge].
	MaxBatchKeys = 100_000

	// MaxTags is the most tags on one value. A value with more is returned but
	// not cached.
	MaxTags = 256
)
