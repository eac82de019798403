package report

import (
	"errors"
	"iter"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
)

// A Fault is a failure that lasts. It is logged once when it begins and once when it ends.
type Fault int

// The faults.
const (
	FaultRedis Fault = iota
	FaultSubscription
	FaultPublish
	FaultPartitions
	FaultBreaker
	FaultFilter
	FaultUnsuitable
	FaultRefused
	FaultReads
	FaultFollower
	faultCount
)

var faults = [faultCount]struct{ name, began, ended string }{
	FaultRedis:        {"redis", "Redis is unavailable; reading from the database and deferring writes", "Redis is available again"},
	FaultSubscription: {"subscription", "the subscription is down; relying on heartbeats", "the subscription is up again"},
	FaultPublish:      {"publish", "writes are not published; other nodes rely on heartbeats", "writes are published again"},
	FaultPartitions:   {"partitions", "nodes disagree on the partition count; reading from the database", "nodes agree on the partition count again"},
	FaultBreaker:      {"breaker", "the loader's circuit breaker opened", "the loader's circuit breaker closed"},
	FaultFilter:       {"filter", "the Bloom filter could not be built", "the Bloom filter is built"},
	FaultUnsuitable:   {"unsuitable", "Redis answers but is unsuitable: it refuses what the cache needs", "Redis allows what the cache needs again"},
	FaultRefused:      {"refused", "Redis refuses some calls; those reads go to the database, and those writes clear their partition", "no single calls are being refused any more"},
	FaultReads:        {"reads", "Redis is up, but reads keep going to the database", "reads reach Redis again"},
	FaultFollower:     {"follower", "the database's log is not being followed as it should", "the database's log is being followed"},
}

// poolFull begins FaultRedis if no call has got as far as Redis.
const poolFull = "the Redis client has no free connection; reading from the database and deferring writes"

// Faults yields each fault that is present, with its cause.
func (r *Reporter) Faults() iter.Seq2[Fault, error] {
	return func(yield func(Fault, error) bool) {
		for f := range faultCount {
			if cause := r.Cause(f); cause != nil && !yield(f, cause) {
				return
			}
		}
	}
}

// String returns the fault's name, as in an event's Op.
func (f Fault) String() string { return faults[f].name }

// Cause returns the cause of a fault, or nil if there is none now.
func (r *Reporter) Cause(f Fault) error {
	if cause := r.faults[f].Load(); cause != nil {
		return *cause
	}
	return nil
}

// SetFault records that a fault is present, or with nil that it is not.
func (r *Reporter) SetFault(f Fault, cause error) {
	state := &r.faults[f]
	if cause == nil {
		if state.Load() == nil || state.Swap(nil) == nil {
			return
		}
		r.log.Info(faults[f].ended)
	} else {
		kept := cause
		if state.Swap(&kept) != nil {
			return
		}
		began := faults[f].began
		if f == FaultRedis && errors.Is(cause, remote.ErrPoolFull) {
			began = poolFull
		}
		r.log.Warn(began, "error", cause)
	}
	r.emit(Event{Kind: EventFault, Op: faults[f].name, Err: cause})
}

// quietFor is how long a passing failure must stay away before it is logged again.
const quietFor = time.Minute

// warn logs a passing failure, unless it is one of a run that was logged at its start.
func (r *Reporter) warn(message, key string, err error) {
	r.mu.Lock()
	last, seen := r.warned[message]
	r.warned[message] = time.Now()
	r.mu.Unlock()
	if seen && time.Since(last) < quietFor {
		return
	}
	log := r.log
	if key != "" {
		log = log.With("key", errs.Quote(key))
	}
	if err != nil {
		log = log.With("error", err)
	}
	if p, ok := errors.AsType[*loads.Panic](err); ok {
		log = log.With("stack", string(p.Stack))
	}
	log.Warn(message)
}
