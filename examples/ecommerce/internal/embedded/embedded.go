// Package embedded runs a stand-in for Redis inside the process, so that the
// shop needs nothing installed. It is far slower than a real server.
package embedded

import (
	"crypto/rand"
	"sync"
	"time"

	"github.com/alicebob/miniredis/v2"
)

// tick is how often keys age. Each step walks all of them.
const tick = 250 * time.Millisecond

// A Redis is a running server on a free loopback port.
type Redis struct {
	// URL reaches the server. It holds a random password, which keeps other
	// users of the machine, and web pages, out.
	URL string

	server *miniredis.Miniredis
	stop   chan struct{}
	clock  sync.WaitGroup
}

// Start starts a server.
func Start() (*Redis, error) {
	r := &Redis{server: miniredis.NewMiniRedis(), stop: make(chan struct{})}
	password := rand.Text()
	r.server.RequireAuth(password)
	if err := r.server.Start(); err != nil {
		return nil, err
	}
	r.URL = "redis://:" + password + "@" + r.server.Addr()
	r.clock.Go(r.age)
	return r, nil
}

// age makes TTLs run: in miniredis they stand still unless they are moved.
func (r *Redis) age() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for last := time.Now(); ; {
		select {
		case <-r.stop:
			return
		case <-ticker.C:
			now := time.Now()
			r.server.FastForward(now.Sub(last))
			last = now
		}
	}
}

// Close stops the server.
func (r *Redis) Close() error {
	close(r.stop)
	r.clock.Wait()
	r.server.Close()
	return nil
}
