package tiered

import (
	"slices"

	"github.com/tiercache/tiercache/tiered/internal/engine"
)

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

// Health returns the node's state, with that of the cache's indexes and lists.
// It makes no call to Redis or the database.
func (c *Cache[K, V]) Health() Health { return healthOf(c.engine) }

func healthOf(e *engine.Engine) Health {
	if e.Closed() {
		return Health{Problems: []string{"the cache is closed"}}
	}
	problems := e.Problems()
	for _, attached := range e.Attached() {
		for _, problem := range attached.Problems() {
			if !slices.Contains(problems, problem) { // an outage is the same for all
				problems = append(problems, problem+" (in "+attached.Config.Name+")")
			}
		}
	}
	return Health{Ready: true, Degraded: len(problems) > 0, Problems: problems}
}
