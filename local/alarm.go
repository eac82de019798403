package local

import (
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/tiercache/tiercache/local/internal/entry"
)

const (
	// alarmDelay is how long writes too few for a batch wait for the upkeep, and
	// the shortest time between two background passes.
	alarmDelay = 50 * time.Millisecond

	// pollInterval is how often the cache looks at what gives no notice: the
	// garbage collector and the user's clock.
	pollInterval = 250 * time.Millisecond
)

// alarm runs the upkeep that no writer does. It is a timer, so a cache with
// nothing to do has no goroutine and never wakes.
type alarm struct {
	ring    func()
	pending atomic.Bool // it rings within alarmDelay, or has been stopped

	mu      sync.Mutex
	timer   *time.Timer
	stopped bool
}

// soon makes the alarm ring within alarmDelay.
func (a *alarm) soon() {
	if !a.pending.Load() {
		a.set(alarmDelay)
	}
}

// set makes the alarm ring after d, unless it is about to.
func (a *alarm) set(d time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.pending.Load() {
		return
	}
	a.pending.Store(d <= alarmDelay)
	if a.timer == nil {
		a.timer = time.AfterFunc(d, a.ring)
	} else {
		a.timer.Reset(d)
	}
}

// rang lets the alarm be set again, and reports whether it is still in use.
func (a *alarm) rang() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.pending.Store(a.stopped)
	return !a.stopped
}

func (a *alarm) stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stopped = true
	a.pending.Store(true)
	if a.timer != nil {
		a.timer.Stop()
	}
}

// weakTick returns c.tick in a form that lets a cache dropped without Close be collected.
func weakTick[K comparable, V any](c *Cache[K, V]) func() {
	ref := weak.Make(c)
	return func() {
		if c := ref.Value(); c != nil {
			c.tick()
		}
	}
}

// tick is one background pass. While a slow listener holds it up no other starts.
func (c *Cache[K, V]) tick() {
	c.CleanUp()
	if !c.alarm.rang() {
		return
	}
	// A write from here on sets the alarm itself. Those before it are seen below.
	now := c.now()
	c.upkeep.mu.Lock()
	next, entries := c.upkeep.wheel.Next(), c.upkeep.policy.Len()
	waiting := c.journal.Len()
	c.upkeep.mu.Unlock()

	wait := until(next, now)
	if entries > 0 && (c.weak || c.opts.Soft) || next != entry.Never && c.opts.Now != nil {
		wait = min(wait, pollInterval)
	}
	if waiting > 0 {
		wait = 0
	}
	if wait != Forever {
		c.alarm.set(max(wait, alarmDelay))
	}
}
