package versioning

import "time"

// A Roster is what a heartbeat learned of the cache's other nodes. Each of them
// reports with its own heartbeats that it has no write waiting for Redis. The zero
// Roster says nothing.
type Roster struct {
	// Age is how old the oldest of those reports was when Redis answered.
	Age time.Duration
	// Complete means that no node is known to be missing from the roster.
	Complete bool
	// Anonymous means that the server has no id, so a failover cannot be seen directly.
	Anonymous bool
}

// accountedFor reports whether every other node has reported since this node last
// missed a heartbeat, and recently enough that a write which it deferred just after
// can still arrive within the bound. A node that started during the outage is on no
// roster, so it is given a moment to appear.
func (v *View) accountedFor(others Roster, sentAt Instant) bool {
	return others.Complete && others.Age <= v.bound/2 && sentAt-others.Age >= v.missedAt &&
		sentAt >= v.resumedAt+v.bound/10
}

// Suspect records a sign that another server may be answering, such as a lost
// connection. It matters only if the server has no id, which would show the change.
func (v *View) Suspect(now Instant) { v.suspectUntil = now + minRecovery }

// provesAsOf returns the time as of which a trusted heartbeat counts, or Never. A server
// that may have just taken over can lack writes that only the silent nodes know of, so
// it is current only as of the oldest report.
func (v *View) provesAsOf(others Roster, sentAt Instant) Instant {
	switch {
	case !others.Anonymous || sentAt >= v.suspectUntil:
		return sentAt
	case others.Age > v.bound/2:
		v.wait(v.suspectUntil)
		return Never
	}
	return sentAt - others.Age
}

// Waiting reports whether the node is waiting for other nodes after an outage. A
// heartbeat sent now might end that wait.
func (v *View) Waiting() bool { return v.trustedAt == Never && v.waitUntil > v.trustFrom }
