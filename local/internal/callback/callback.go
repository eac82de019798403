// Package callback keeps a cache from waiting for itself when its user's
// functions call it back.
//
// Here a callback is a user's function that others may be waiting for: it holds
// a key, or is part of a load. Most of the cache's methods take no context, so
// the only trace that a call comes from a callback is the goroutine's stack.
// [Tracker.Run] leaves a known frame there, and [Tracker.Inside] looks for it.
package callback

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Tracker follows one cache's callbacks. The zero Tracker is ready to use, and
// is safe for concurrent use.
type Tracker struct {
	running atomic.Int32

	mu      sync.Mutex
	waiting chan struct{} // closed by the next call of Waiting; nil if nobody listens
	stuck   chan struct{} // closed while blocked is positive; nil if nobody has asked
	blocked int
}

//go:noinline
func mark(fn func()) { fn() }

var marker = markerOf(mark)

// markerOf returns the address that is on the stack while frame calls its function.
func markerOf(frame func(func())) uintptr {
	var pc [1]uintptr
	frame(func() { runtime.Callers(2, pc[:]) })
	return pc[0]
}

// Run calls fn as a callback.
func (t *Tracker) Run(fn func()) {
	t.running.Add(1)
	defer t.running.Add(-1)
	mark(fn)
}

// Inside reports whether this goroutine is in a callback.
func (t *Tracker) Inside() bool {
	inside, _ := t.Find()
	return inside
}

// Find is Inside, and also returns the owner given to [Tracker.RunFor], or nil.
// It walks the stack only while the cache has a callback running, and may then
// also be inside for another cache's.
func (t *Tracker) Find() (inside bool, owner any) {
	if t.running.Load() == 0 {
		return false, nil
	}
	var pcs [64]uintptr
	number := 0
	for skip, n := 2, len(pcs); n == len(pcs); skip += n {
		n = runtime.Callers(skip, pcs[:])
		for _, pc := range pcs[:n] {
			switch pc {
			case marker:
				inside = true
			case zeroMarker:
				number *= 2
			case oneMarker:
				number = 2*number + 1
			}
		}
	}
	return inside, t.owner(number)
}

// Detach runs fn on a new goroutine, and returns a channel that is closed when
// fn has ended. It waits for that, unless stop is closed or some goroutine calls
// Waiting first: that may be fn, about to wait for Detach's caller.
func (t *Tracker) Detach(stop <-chan struct{}, fn func()) <-chan struct{} {
	t.mu.Lock()
	if t.waiting == nil {
		t.waiting = make(chan struct{})
	}
	waiting := t.waiting
	t.mu.Unlock()

	ended := make(chan struct{})
	go func() {
		defer close(ended)
		fn()
	}()
	select {
	case <-ended:
	case <-waiting:
	case <-stop:
	}
	return ended
}

// Waiting records that this goroutine is about to wait for a key or a load.
func (t *Tracker) Waiting() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.waiting != nil {
		close(t.waiting)
		t.waiting = nil
	}
}

// Block records that a callback waits for a key that another holds, until Unblock.
func (t *Tracker) Block() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.blocked++; t.blocked == 1 && t.stuck != nil {
		close(t.stuck)
	}
}

// Unblock undoes Block.
func (t *Tracker) Unblock() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.blocked--; t.blocked == 0 {
		t.stuck = nil
	}
}

// Stuck returns a channel that is closed if or when some callback is blocked.
func (t *Tracker) Stuck() <-chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stuck == nil {
		t.stuck = make(chan struct{})
		if t.blocked > 0 {
			close(t.stuck)
		}
	}
	return t.stuck
}
