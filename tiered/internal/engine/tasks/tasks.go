// Package tasks keeps count of the work that a cache has under way, so that
// Close can stop it and wait for it, and has the timing helpers that work uses.
package tasks

import (
	"context"
	"sync"
	"time"
)

// A Group is one cache's goroutines and the calls that Close must wait for.
type Group struct {
	ctx  context.Context
	stop context.CancelFunc

	mu      sync.RWMutex // orders Begin and Stop
	running sync.WaitGroup
}

// NewGroup returns an open group.
func NewGroup() *Group {
	g := &Group{}
	g.ctx, g.stop = context.WithCancel(context.Background())
	return g
}

// Context ends when the group is stopped.
func (g *Group) Context() context.Context { return g.ctx }

// Stopped reports whether Stop has been called.
func (g *Group) Stopped() bool { return g.ctx.Err() != nil }

// Begin starts a task, unless the group is stopped. If it returns true, the
// caller must call End.
func (g *Group) Begin() bool {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if g.Stopped() {
		return false
	}
	g.running.Add(1)
	return true
}

// Extend starts a task on behalf of one that is running, even if the group is
// stopped. The caller must see to it that End is called.
func (g *Group) Extend() { g.running.Add(1) }

// End ends a task that Begin or Extend started.
func (g *Group) End() { g.running.Done() }

// Go runs fn as a task on a new goroutine. The caller must itself be a task, or
// know that the group is not stopped.
func (g *Group) Go(fn func()) { g.running.Go(fn) }

// Stop refuses new tasks and ends the context. It reports whether this was the first call.
func (g *Group) Stop() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	first := !g.Stopped()
	g.stop()
	return first
}

// Wait waits until the tasks of a stopped group have ended, or limit has passed.
func (g *Group) Wait(limit time.Duration) {
	ended := make(chan struct{})
	go func() {
		g.running.Wait()
		close(ended)
	}()
	select {
	case <-ended:
	case <-time.After(limit):
	}
}
