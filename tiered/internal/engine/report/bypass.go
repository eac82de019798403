package report

import (
	"sync"
	"time"
)

const (
	// Loads that bypass Redis become FaultReads once they have gone on for
	// bypassLasts, and there have been minBypasses of them. They have gone on for
	// as long as no pause between them is as long as bypassEnds.
	bypassLasts, bypassEnds = 2 * time.Second, 3 * time.Second
	minBypasses             = 3
)

// bypasses is the present run of loads that bypassed Redis.
type bypasses struct {
	mu          sync.Mutex
	first, last time.Time
	count       int
}

// Bypassed reports a load that was made, or not stored, for want of Redis though
// there is no outage.
func (r *Reporter) Bypassed(cause error) {
	b, now := &r.bypasses, time.Now()
	b.mu.Lock()
	if now.Sub(b.last) >= bypassEnds {
		b.first, b.count = now, 0
	}
	b.last, b.count = now, min(b.count+1, minBypasses)
	lasting := b.count == minBypasses && now.Sub(b.first) >= bypassLasts
	b.mu.Unlock()
	if lasting {
		r.SetFault(FaultReads, cause)
	}
}

// ReviewBypasses ends FaultReads if its cause has stayed away. It is to be called regularly.
func (r *Reporter) ReviewBypasses() {
	b := &r.bypasses
	b.mu.Lock()
	over := time.Since(b.last) >= bypassEnds
	b.mu.Unlock()
	if over {
		r.SetFault(FaultReads, nil)
	}
}
