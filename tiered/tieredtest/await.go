package tieredtest

import (
	"slices"
	"strings"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
)

const (
	// A wait looks again after a share of the time that it has taken, between these.
	minPoll, maxPoll = 200 * time.Microsecond, 50 * time.Millisecond

	// messageWait is how long a message may take before it counts as lost. That
	// costs only version checks.
	messageWait = 2 * time.Second
)

// A goal is a state for a cache to reach.
type goal struct {
	failure string // completes "the cache ..."
	// reached may also do something to bring the goal nearer.
	reached func(*engine.Engine) bool
}

// await waits until each open cache has reached a goal once.
func (r *Redis) await(g goal) {
	r.tb.Helper()
	waiting, start := r.caches.open(), time.Now()
	for {
		waiting = slices.DeleteFunc(waiting, func(e *engine.Engine) bool { return e.Closed() || g.reached(e) })
		if len(waiting) == 0 {
			return
		}
		waited := time.Since(start)
		if e := waiting[0]; waited > patience {
			r.tb.Fatalf("tieredtest: after %v, cache %q %s (its problems: %s)", patience, e.Config.Name, g.failure, strings.Join(e.Problems(), "; "))
		}
		time.Sleep(min(max(waited/4, minPoll), maxPoll))
	}
}

// beatUnless returns done, after asking for a heartbeat if it is false.
func beatUnless(e *engine.Engine, done bool) bool {
	if !done {
		e.BeatNow()
	}
	return done
}

var (
	subscribed = goal{"is not subscribed", func(e *engine.Engine) bool {
		return e.Report.Subscribed.Load() && e.Report.Cause(report.FaultSubscription) == nil
	}}
	connected = goal{"does not use Redis", func(e *engine.Engine) bool {
		return subscribed.reached(e) && beatUnless(e, e.State.PartitionsDown() == 0 && e.Report.Cause(report.FaultRedis) == nil)
	}}
	cutOff = goal{"still uses Redis", func(e *engine.Engine) bool {
		return beatUnless(e, e.State.PartitionsDown() == e.State.Partitions()) && !e.Report.Subscribed.Load()
	}}
	sentAll = goal{"has deferred writes", func(e *engine.Engine) bool {
		for _, unsent := range e.Writer.Unsent() {
			if unsent {
				return beatUnless(e, false)
			}
		}
		return true
	}}
	heardAll    = goal{"has an observer that does not return", func(e *engine.Engine) bool { return !e.Hearing() }}
	forgetViews = goal{"has a heartbeat that does not return", func(e *engine.Engine) bool { return e.State.ForgetViews() }}
)

// provenSince is reached once a heartbeat sent after start has come back, and the
// messages that it told of have been applied.
func provenSince(start time.Time) goal {
	givenUp := map[*engine.Engine]time.Duration{}
	return goal{"has not heard every write", func(e *engine.Engine) bool {
		if e.State.ProvenSince(e.State.Instant(start)) {
			return true
		}
		// By itself, a node would wait for a lost message for a share of its bound.
		if waited := time.Since(start); waited-givenUp[e] > messageWait && e.State.ForgetViews() {
			givenUp[e] = waited
		}
		return beatUnless(e, false)
	}}
}
