package tiered

import (
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
)

// Errors come wrapped with their cause. Match them with [errors.Is].
var (
	// ErrNotFound means that the database has no such row. Loaders return it too.
	ErrNotFound = errs.ErrNotFound

	// ErrNotCached is the answer to a read that would need a load, if it is
	// [CachedOnly] or has no loader.
	ErrNotCached = errs.ErrNotCached

	// ErrDeferred means that a write took effect on this node but Redis could
	// not be told yet. The write is queued and needs no retry. From Close it
	// means that queued writes were never sent.
	ErrDeferred = errs.ErrDeferred

	// ErrUnavailable means that a call which needs Redis could not reach it.
	ErrUnavailable = errs.ErrUnavailable

	// ErrOverloaded means that a limit in [LoaderOptions] refused a load.
	ErrOverloaded = errs.ErrOverloaded

	// ErrStale accompanies a value served under Loader.StaleOnError.
	ErrStale = errs.ErrStale

	// ErrLoadCycle means that a loader asked for a key whose load waits for it.
	ErrLoadCycle = errs.ErrLoadCycle

	// ErrMismatch means that the Load of an index or a list gives a row for a
	// key, and its Of gives another key for that row, even when both are reloaded.
	ErrMismatch = errs.ErrMismatch

	// ErrBadCursor means that [List.Page] cannot go on from a cursor. Start again with none.
	ErrBadCursor = errs.ErrBadCursor

	// ErrTooLarge means that a key, tag, batch or list is past its limit.
	ErrTooLarge = errs.ErrTooLarge

	// ErrClosed is the answer to calls after Close.
	ErrClosed = errs.ErrClosed
)

// Limits on input.
const (
	// MaxKeyBytes is the longest key name or tag. A longer one gets [ErrTooLarge].
	MaxKeyBytes = errs.MaxKeyBytes // 16 KiB

	// MaxValueBytes is the longest encoded value that goes to Redis, before
	// compression. A longer one is returned, and kept locally for MaxStaleness.
	MaxValueBytes = remote.MaxValueBytes // 8 MiB

	// MaxBatchKeys is the most keys in one GetMany or Inspect. More get [ErrTooLarge].
	MaxBatchKeys = errs.MaxBatchKeys // 100,000

	// MaxListIDs is the most ids in one list, provided that they fit MaxValueBytes,
	// as integers and UUIDs do. Reads of a longer list get [ErrTooLarge].
	MaxListIDs = 500_000

	// MaxTags is the most tags on one value. A value with more is returned but
	// not cached.
	MaxTags = errs.MaxTags // 256
)
