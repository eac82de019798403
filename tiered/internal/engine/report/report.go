// Package report tells the stats, the log and the observers what a cache does.
// Any part of the engine may use it.
package report

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/versioning"
)

// A Reporter reports on one cache. Its methods run the user's logger and
// observers, so they are never called under a lock.
type Reporter struct {
	Counts Counts
	// Subscribed says whether the node is listening for writes.
	Subscribed atomic.Bool

	log       *slog.Logger
	observers []Observer
	faults    [faultCount]atomic.Pointer[error]
	bypasses  bypasses

	mu     sync.Mutex
	warned map[string]time.Time // by message, when it last happened
}

// New returns the reporter of the named cache. A nil log discards.
func New(name string, log *slog.Logger, observers []Observer) *Reporter {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	return &Reporter{log: log.With("cache", name), observers: observers, warned: map[string]time.Time{}}
}

func (r *Reporter) observe(fn func()) {
	if err := loads.Guard("tiered: an observer", func() error { fn(); return nil }); err != nil {
		r.warn("an observer panicked", "", err)
	}
}

func (r *Reporter) emit(e Event) {
	for _, o := range r.observers {
		if o.Event != nil {
			r.observe(func() { o.Event(e) })
		}
	}
}

func endNothing(error) {}

// Span starts each observer's span, and returns the function that ends them.
func (r *Reporter) Span(ctx context.Context, kind Kind, op string, keys int) (context.Context, func(error)) {
	if len(r.observers) == 0 {
		return ctx, endNothing
	}
	inner := ctx
	var ends []func(error)
	for _, o := range r.observers {
		if o.Span == nil {
			continue
		}
		r.observe(func() {
			next, end := o.Span(inner, kind, op, keys)
			if next != nil {
				inner = next
			}
			if end != nil {
				ends = append(ends, end)
			}
		})
	}
	return inner, func(err error) {
		for _, end := range slices.Backward(ends) {
			r.observe(func() { end(err) })
		}
	}
}

// Loaded reports a call of the loader.
func (r *Reporter) Loaded(op string, keys int, took time.Duration, err error) {
	r.Counts.Loads.Add(1)
	r.Counts.LoadedKeys.Add(uint64(keys))
	r.Counts.LoadTime.Add(int64(took))
	if _, panicked := errors.AsType[*loads.Panic](err); panicked {
		r.warn("the loader panicked", "", err)
	} else if err != nil && !errors.Is(err, errs.ErrClosed) {
		r.warn("loads are failing", "", err)
	}
	if err != nil {
		r.Counts.LoadErrors.Add(1)
	}
	r.emit(Event{Kind: EventLoad, Op: op, Count: keys, Duration: took, Err: err})
}

// Overloaded reports a load that a limit refused.
func (r *Reporter) Overloaded(err error) {
	r.Counts.Overloads.Add(1)
	r.warn("loads are being refused", "", err)
}

// RedisCall reports a round trip to Redis.
func (r *Reporter) RedisCall(op string, took time.Duration, err error) {
	r.Counts.RedisCalls.Add(1)
	if err != nil {
		r.Counts.RedisErrors.Add(1)
	}
	r.emit(Event{Kind: EventRedisCall, Op: op, Duration: took, Err: err})
}

// Damaged reports an unreadable value in Redis.
func (r *Reporter) Damaged(key string, err error) {
	r.Counts.DamagedValues.Add(1)
	r.warn("a value in Redis is unreadable, and is being replaced", key, err)
}

// Uncacheable reports a value that could not be stored.
func (r *Reporter) Uncacheable(key string, err error) {
	r.Counts.UncacheableValues.Add(1)
	r.warn("a value cannot be cached", key, err)
}

// Heard reports a message, and how long it took to arrive.
func (r *Reporter) Heard(m invalidation.Message, delay time.Duration) {
	r.Counts.Messages.Add(1)
	r.Counts.PropagationTime.Add(int64(delay))
	r.emit(Event{Kind: EventMessage, Op: string(m.Op), Key: m.Name, Duration: delay})
}

// BadMessage reports garbage on the channels.
func (r *Reporter) BadMessage(err error) {
	r.Counts.BadMessages.Add(1)
	r.warn("ignoring garbage on the cache's channels", "", err)
}

// Gap reports that messages were missed.
func (r *Reporter) Gap() {
	r.Counts.Gaps.Add(1)
	r.warn("messages were missed; checking local entries against Redis", "", nil)
	r.emit(Event{Kind: EventGap})
}

// NewEpoch reports that Redis lost history.
func (r *Reporter) NewEpoch() {
	r.Counts.EpochChanges.Add(1)
	r.warn("Redis lost history; its values are void", "", nil)
}

// Swept reports a finished sweep.
func (r *Reporter) Swept(repairs int, took time.Duration) {
	r.Counts.SweepRepairs.Add(uint64(repairs))
	r.Counts.Sweeps.Add(1)
	r.emit(Event{Kind: EventSweep, Count: repairs, Duration: took})
}

// Deferred reports a write that Redis could not be told of.
func (r *Reporter) Deferred(w versioning.Write, err error) {
	r.Counts.Deferred.Add(1)
	r.warn("writes are being deferred", w.Name, err)
	r.emit(Event{Kind: EventDeferred, Op: string(w.Op), Key: w.Name, Err: err})
}

// Replayed reports that n deferred writes reached Redis.
func (r *Reporter) Replayed(n int) {
	if n > 0 {
		r.Counts.Replayed.Add(uint64(n))
		r.emit(Event{Kind: EventReplayed, Count: n})
	}
}

// Overflowed reports that the queue of deferred writes overflowed n times.
func (r *Reporter) Overflowed(n int) {
	if n > 0 {
		r.Counts.Overflows.Add(uint64(n))
		r.warn("more writes wait than Remote.MaxDeferred; they will be replayed as a Clear", "", nil)
	}
}

// AuditMismatch reports a cached value that differs from the database. It is
// logged every time, since the key is what leads to the faulty write path.
func (r *Reporter) AuditMismatch(key string) {
	r.Counts.AuditMismatches.Add(1)
	r.log.Warn("a cached value differs from the database; a write was not reported", "key", errs.Quote(key))
	r.emit(Event{Kind: EventAuditMismatch, Key: key})
}

// Lost reports deferred writes that Close could not send.
func (r *Reporter) Lost(err error) { r.log.Error("deferred writes were lost", "error", err) }

// UnmatchedRows reports that LoadMany left a key out, and gave rows for keys that were not asked for.
func (r *Reporter) UnmatchedRows(key string) {
	r.warn("LoadMany returned rows under keys that it was not asked for, so Load is called for those that it left out", key, nil)
}

// SharedName reports a second cache of this name on one client, with another loader.
func (r *Reporter) SharedName() {
	r.warn("another cache on this Redis client has the same Name and another Load; the two serve each other's values", "", nil)
}

// NoTags reports the invalidation of a tag on a cache whose values have none.
func (r *Reporter) NoTags(tag string) {
	r.warn("InvalidateTags was called on a cache with no Values.Tags; a tag belongs to one cache, and affects only values stored with it", tag, nil)
}

// Mismatch reports a row that an index or a list leads to, and that has another key.
func (r *Reporter) Mismatch(key string, err error) {
	r.warn("Load and Of disagree on a row's key", key, err)
}

// KeyUnknown reports that the key of a written row could not be told.
func (r *Reporter) KeyUnknown(err error) {
	r.warn("the key of a written row is unknown, so all keys are invalidated", "", err)
}
