package tiered

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"time"
)

// A signal wakes a background loop. Sends never block, and merge.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}

// jitter shortens d at random by up to a tenth, so that things begun together
// do not end together.
func jitter(d time.Duration) time.Duration {
	if d < 10 {
		return d
	}
	return d - rand.N(d/10)
}

// A panicError stands for a panic in a user's function.
type panicError struct {
	text  string
	stack []byte
}

func (p *panicError) Error() string { return p.text }

// guard runs a user's function, and turns its panic into an error. On the
// cache's own goroutines nothing else could recover from it.
func guard(what string, fn func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = &panicError{fmt.Sprintf("tiered: %s panicked: %v", what, r), debug.Stack()}
		}
	}()
	return fn()
}
