package tiered

import "fmt"

// Health is a node's state, for probes.
type Health struct {
	// Ready is true until Close. A node without Redis still serves within the
	// bound, and an outage must not take every node out of rotation at once.
	Ready bool

	// Degraded means that the node serves with more work than usual, or that
	// its loader's breaker is open.
	Degraded bool

	// Problems gives the reasons, for people. They may name Redis addresses.
	Problems []string
}

// Health returns the node's state. It makes no call to Redis or the database.
func (c *Cache[K, V]) Health() Health {
	if c.isClosed() {
		return Health{Problems: []string{"the cache is closed"}}
	}
	h := Health{Ready: true}
	for f := range faultCount {
		if err := c.report.fault(f); err != nil && (f != faultBreaker || c.limits.refusing()) {
			h.Problems = append(h.Problems, faults[f].name+": "+err.Error())
		}
	}
	if c.store != nil {
		c.mu.Lock()
		untrusted, deferred, now := 0, c.queue.Len(), c.now()
		for i := range c.parts {
			if _, ok := c.vouchLocked(i, now); !ok {
				untrusted++
			}
		}
		c.unlock()
		if untrusted > 0 {
			h.Problems = append(h.Problems, fmt.Sprintf("reads bypass Redis in %d of %d partitions", untrusted, len(c.parts)))
		}
		if deferred > 0 {
			h.Problems = append(h.Problems, fmt.Sprintf("%d writes wait for Redis", deferred))
		}
		if !c.report.subscribed.Load() && c.report.fault(faultSubscription) == nil {
			h.Problems = append(h.Problems, "not subscribed yet")
		}
	}
	h.Degraded = len(h.Problems) > 0
	return h
}
