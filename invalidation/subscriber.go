package invalidation

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// The wait before connecting again doubles from the first to the second.
	minBackoff = 50 * time.Millisecond
	maxBackoff = time.Second

	// minConnectionAge is how long a connection must last to count as having
	// worked. Restart leaves a younger one alone, and the backoff is reset only
	// after an older one.
	minConnectionAge = 2 * time.Second

	// closeWait is how long Close waits for go-redis to let go of a silent server.
	closeWait = time.Second
)

// A Listener receives one cache's messages. Its functions must return quickly.
type Listener struct {
	Cache string
	// Message is called for each message in turn, with an error for garbage.
	Message func(Message, error)
	// State is called with nil when the subscription is made, and with the
	// cause when it is lost or refused.
	State func(error)
}

// A Subscriber holds one connection for all the caches on a Redis client, and
// replaces it when it fails or falls silent.
type Subscriber struct {
	client  redis.UniversalClient
	stop    context.CancelFunc
	running sync.WaitGroup
	changed chan struct{} // signals that the set of listeners has changed

	mu        sync.Mutex
	listeners map[string][]*Listener // by cache; a slice is never changed in place
	current   *connection            // nil between connections
}

// NewSubscriber returns a subscriber that connects in the background.
func NewSubscriber(client redis.UniversalClient) *Subscriber {
	ctx, stop := context.WithCancel(context.Background())
	s := &Subscriber{client: client, stop: stop, changed: make(chan struct{}, 1), listeners: map[string][]*Listener{}}
	s.running.Go(func() { s.run(ctx) })
	return s
}

// Listen adds a listener, until remove is called.
func (s *Subscriber) Listen(l Listener) (remove func()) {
	s.change(l.Cache, func(old []*Listener) []*Listener { return append(slices.Clone(old), &l) })
	return func() {
		s.change(l.Cache, func(old []*Listener) []*Listener {
			return slices.DeleteFunc(slices.Clone(old), func(other *Listener) bool { return other == &l })
		})
	}
}

func (s *Subscriber) change(cache string, edit func([]*Listener) []*Listener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listeners[cache] = edit(s.listeners[cache]); len(s.listeners[cache]) == 0 {
		delete(s.listeners, cache)
	}
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// Restart replaces a connection that answers pings but misses a cache's messages,
// as one to a replaced primary does.
func (s *Subscriber) Restart(cache string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.current; c != nil && time.Since(c.began) >= minConnectionAge && c.subscribedLocked(cache) {
		c.end(errMissesMessages)
	}
}

// Close ends the connection.
func (s *Subscriber) Close() {
	s.stop()
	done := make(chan struct{})
	go func() {
		s.running.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(closeWait):
	}
}

// run keeps a connection open until ctx ends, and tells the listeners of each
// failure.
func (s *Subscriber) run(ctx context.Context) {
	backoff := minBackoff
	for {
		c := s.connect(ctx)
		<-c.ctx.Done()
		if ctx.Err() != nil {
			return
		}
		s.mu.Lock()
		s.current = nil
		listeners := s.allLocked()
		s.mu.Unlock()
		for _, l := range listeners {
			l.State(context.Cause(c.ctx))
		}

		if time.Since(c.began) >= minConnectionAge {
			backoff = minBackoff
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		}
		backoff = min(2*backoff, maxBackoff)
	}
}

func (s *Subscriber) allLocked() (all []*Listener) {
	for _, listeners := range s.listeners {
		all = append(all, listeners...)
	}
	return all
}
