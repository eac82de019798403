package tiered

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/versioning"
)

// A reporter tells the stats, the log and the observers what happened. Its
// methods run users' code, so they are never called under Cache.mu.
type reporter struct {
	counters
	name      string
	log       *slog.Logger
	observers []Observer
	faults    [faultCount]atomic.Pointer[error]

	mu     sync.Mutex
	warned map[string]time.Time // by message, when it last happened
}

func (r *reporter) init(name string, log *slog.Logger, observers []Observer) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	r.name, r.log, r.observers, r.warned = name, log.With("cache", name), observers, map[string]time.Time{}
}

func (r *reporter) observe(fn func()) {
	if err := guard("an observer", func() error { fn(); return nil }); err != nil {
		r.warn("an observer panicked", "", err)
	}
}

func (r *reporter) emit(e Event) {
	e.Cache = r.name
	for _, o := range r.observers {
		if o.Event != nil {
			r.observe(func() { o.Event(e) })
		}
	}
}

func endNothing(error) {}

// span starts each observer's span, and returns the function that ends them.
func (r *reporter) span(ctx context.Context, kind EventKind, op string, keys int) (context.Context, func(error)) {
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
			next, end := o.Span(inner, Span{Cache: r.name, Kind: kind, Op: op, Keys: keys})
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

func (r *reporter) loaded(op string, keys int, took time.Duration, err error) {
	r.loads.Add(1)
	r.loadedKeys.Add(uint64(keys))
	r.loadTime.Add(int64(took))
	if _, panicked := errors.AsType[*panicError](err); panicked {
		r.warn("the loader panicked", "", err)
	} else if err != nil && !errors.Is(err, ErrClosed) {
		r.warn("loads are failing", "", err)
	}
	if err != nil {
		r.loadErrors.Add(1)
	}
	r.emit(Event{Kind: EventLoad, Op: op, Count: keys, Duration: took, Err: err})
}

func (r *reporter) overloaded(err error) {
	r.overloads.Add(1)
	r.warn("loads are being refused", "", err)
}

func (r *reporter) redisCall(op string, took time.Duration, err error) {
	r.redisCalls.Add(1)
	if err != nil {
		r.redisErrors.Add(1)
	}
	r.emit(Event{Kind: EventRedisCall, Op: op, Duration: took, Err: err})
}

func (r *reporter) damaged(key string, err error) {
	r.damagedValues.Add(1)
	r.warn("a value in Redis is unreadable, and is being replaced", key, err)
}

func (r *reporter) uncacheable(key string, err error) {
	r.uncacheableValues.Add(1)
	r.warn("a value cannot be cached", key, err)
}

func (r *reporter) heard(m invalidation.Message, delay time.Duration) {
	r.messages.Add(1)
	r.propagationTime.Add(int64(delay))
	r.emit(Event{Kind: EventMessage, Op: string(m.Op), Key: m.Name, Duration: delay})
}

func (r *reporter) badMessage(err error) {
	r.badMessages.Add(1)
	r.warn("ignoring garbage on the cache's channels", "", err)
}

func (r *reporter) gap() {
	r.gaps.Add(1)
	r.warn("messages were missed; checking local entries against Redis", "", nil)
	r.emit(Event{Kind: EventGap})
}

func (r *reporter) newEpoch() {
	r.epochChanges.Add(1)
	r.warn("Redis lost history; its values are void", "", nil)
}

func (r *reporter) swept(repairs int, took time.Duration) {
	r.sweepRepairs.Add(uint64(repairs))
	r.sweeps.Add(1)
	r.emit(Event{Kind: EventSweep, Count: repairs, Duration: took})
}

func (r *reporter) deferredWrite(w versioning.Write, err error) {
	r.deferred.Add(1)
	r.warn("writes are being deferred", w.Name, err)
	r.emit(Event{Kind: EventDeferred, Op: string(w.Op), Key: w.Name, Err: err})
}

func (r *reporter) replayedWrites(n int) {
	if n > 0 {
		r.replayed.Add(uint64(n))
		r.emit(Event{Kind: EventReplayed, Count: n})
	}
}

func (r *reporter) overflowed(n int) {
	if n > 0 {
		r.overflows.Add(uint64(n))
		r.warn("more writes wait than Remote.MaxDeferred; they will be replayed as a Clear", "", nil)
	}
}

// auditMismatch is logged every time: the key is what leads to the faulty write path.
func (r *reporter) auditMismatch(key string) {
	r.auditMismatches.Add(1)
	r.log.Warn("a cached value differs from the database; a write was not reported", "key", quote(key))
	r.emit(Event{Kind: EventAuditMismatch, Key: key})
}
