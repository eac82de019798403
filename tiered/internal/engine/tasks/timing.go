package tasks

import (
	"context"
	"math/rand/v2"
	"time"
)

// A Signal wakes a background loop. Sends never block, and those that the loop
// has not received yet merge into one.
type Signal chan struct{}

// NewSignal returns a signal that has not been sent.
func NewSignal() Signal { return make(Signal, 1) }

// Send wakes the loop.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Wakeups are the signals of a cache's background loops.
type Wakeups struct {
	Heartbeat, Replay, Sweep, Filter Signal
}

// NewWakeups returns a signal for each loop.
func NewWakeups() Wakeups { return Wakeups{NewSignal(), NewSignal(), NewSignal(), NewSignal()} }

// Sleep waits for d, and returns false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}

// Jitter shortens d at random by up to a tenth, so that things begun together
// do not end together.
func Jitter(d time.Duration) time.Duration {
	if d < 10 {
		return d
	}
	return d - rand.N(d/10)
}

// Repeat calls fn in the background after each interval, until stop is called.
// It starts no goroutine before the first interval has passed. Stop may be
// called more than once, and does not wait for a call of fn that is under way.
func Repeat(interval time.Duration, fn func()) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	timer := time.AfterFunc(interval, func() {
		for more := true; more; more = Sleep(ctx, interval) {
			fn()
		}
	})
	return func() {
		timer.Stop()
		cancel()
	}
}
