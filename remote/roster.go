package remote

import (
	"sync"
	"time"
)

// Each server keeps a roster of a cache's nodes, in the first partition that it holds.
// See roster.lua.

// A serverClock estimates Redis's clock from its last reply, and never runs ahead of it.
type serverClock struct {
	mu     sync.Mutex
	millis int64
	readAt time.Time // when the reply came
}

func (c *serverClock) set(millis int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.millis, c.readAt = millis, time.Now()
}

// at returns the reading at a time. Before any reply, it returns one that is later
// than any, which the script takes for the present.
func (c *serverClock) at(t time.Time) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.readAt.IsZero() {
		return 1 << 52
	}
	return c.millis + t.Sub(c.readAt).Milliseconds()
}

// keepsRoster reports whether a partition is the first on its server.
func (s *Store) keepsRoster(partition int) bool {
	server := s.parts[partition].serverAddr()
	for i := range partition {
		if s.parts[i].serverAddr() == server {
			return false
		}
	}
	return true
}

// Leave tells Redis that this node is closing, so that others do not wait for it after
// an outage. Once the last node of a filter's listing has left, the next one lists the
// keys anew. If Redis cannot be reached, the node counts as gone after a few seconds.
func (s *Store) Leave() {
	var parts []int
	for p := range s.parts {
		if s.listing != "" || s.keepsRoster(p) {
			parts = append(parts, p)
		}
	}
	s.do(&s.specs.leave, batch{
		items:     len(parts),
		partition: func(i int) int { return parts[i] },
		item:      func(a *arguments, _ int) { a.text(s.listing, s.node) },
		done:      func(int, result) {},
	})
}
