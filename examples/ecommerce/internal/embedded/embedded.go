// Package embedded runs a stand-in for Redis inside the process, so that the
// shop needs nothing installed. It is far slower than a real server.
package embedded

import (
	"crypto/rand"
	"sync"
	"time"

	"github.com/alicebob/miniredis/v2"
)

// Keys age in steps. A step sorts all of them and stops the server meanwhile, so
// the pause between steps grows to keep that to a twentieth of the time.
const (
	leastPause = 250 * time.Millisecond
	mostPause  = 2 * time.Second
	pauseRatio = 20
)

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
	for last, pause := time.Now(), leastPause; ; {
		select {
		case <-r.stop:
			return
		case <-time.After(pause):
			now := time.Now()
			r.server.FastForward(now.Sub(last))
			last, pause = now, min(max(pauseRatio*time.Since(now), leastPause), mostPause)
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
