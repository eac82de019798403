package tiered

import (
	"errors"
	"strconv"
	"time"
)

// A fault is a failure that lasts. It is logged once when it begins and once when it ends.
type fault int

const (
	faultRedis fault = iota
	faultSubscription
	faultPublish
	faultPartitions
	faultBreaker
	faultFilter
	faultCount
)

var faults = [faultCount]struct{ name, began, ended string }{
	faultRedis:        {"redis", "Redis is unavailable; reading from the database and deferring writes", "Redis is available again"},
	faultSubscription: {"subscription", "the subscription is down; relying on heartbeats", "the subscription is up again"},
	faultPublish:      {"publish", "writes are not published; other nodes rely on heartbeats", "writes are published again"},
	faultPartitions:   {"partitions", "nodes disagree on the partition count; reading from the database", "nodes agree on the partition count again"},
	faultBreaker:      {"breaker", "the loader's circuit breaker opened", "the loader's circuit breaker closed"},
	faultFilter:       {"filter", "the Bloom filter could not be built", "the Bloom filter is built"},
}

// fault returns the cause of a fault, or nil if there is none now.
func (r *reporter) fault(f fault) error {
	if cause := r.faults[f].Load(); cause != nil {
		return *cause
	}
	return nil
}

// setFault records that a fault is present, or with nil that it is not.
func (r *reporter) setFault(f fault, cause error) {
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
		r.log.Warn(faults[f].began, "error", cause)
	}
	r.emit(Event{Kind: EventFault, Op: faults[f].name, Err: cause})
}

// quietFor is how long a passing failure must stay away before it is logged again.
const quietFor = time.Minute

// warn logs a passing failure, unless it is one of a run that was logged at its start.
func (r *reporter) warn(message, key string, err error) {
	r.mu.Lock()
	last, seen := r.warned[message]
	r.warned[message] = time.Now()
	r.mu.Unlock()
	if seen && time.Since(last) < quietFor {
		return
	}
	log := r.log
	if key != "" {
		log = log.With("key", quote(key))
	}
	if err != nil {
		log = log.With("error", err)
	}
	if p, ok := errors.AsType[*panicError](err); ok {
		log = log.With("stack", string(p.stack))
	}
	log.Warn(message)
}

// quote makes a key safe to print, whatever its bytes and length.
func quote(name string) string {
	const shown = 200
	if len(name) > shown {
		return strconv.Quote(name[:shown]) + "..."
	}
	return strconv.Quote(name)
}
