package invalidation

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/topology"
)

const (
	// closeWait is how long Close waits for go-redis to let go of a silent server.
	closeWait = time.Second

	// reviewEvery is how often the subscriber looks for slots that have moved, and
	// for refused subscriptions that are due again.
	reviewEvery = 500 * time.Millisecond
)

// A Subscriber holds one connection for all the caches on a Redis client, or on a
// cluster one for each primary. It replaces a connection that fails or falls silent.
type Subscriber struct {
	client  redis.UniversalClient
	cluster topology.Cluster // nil unless the keys are sharded
	stop    context.CancelFunc
	running sync.WaitGroup
	changed chan struct{} // signals a change in a listener or a connection

	mu          sync.Mutex
	listeners   map[string][]*listener        // by cache
	connections map[*redis.Client]*connection // by connection.server
}

// NewSubscriber returns a subscriber that connects in the background.
func NewSubscriber(client redis.UniversalClient) *Subscriber {
	ctx, stop := context.WithCancel(context.Background())
	s := &Subscriber{
		client: client, stop: stop, changed: make(chan struct{}, 1),
		listeners: map[string][]*listener{}, connections: map[*redis.Client]*connection{},
	}
	if t, err := topology.Of(client); err == nil && t.Sharded() {
		s.cluster = t.Cluster
	}
	s.running.Go(func() { s.run(ctx) })
	return s
}

// Listen adds a listener, until remove is called.
func (s *Subscriber) Listen(l Listener) (remove func()) {
	added := &listener{Listener: l, ways: waysFor(&l, s.cluster != nil), servers: map[int]*redis.Client{}}
	if s.cluster != nil && len(l.HashTags) > 0 {
		added.unlocated = errPending
	}
	s.change(l.Cache, func(old []*listener) []*listener { return append(old, added) })
	return func() {
		s.change(l.Cache, func(old []*listener) []*listener {
			return slices.DeleteFunc(old, func(other *listener) bool { return other == added })
		})
	}
}

func (s *Subscriber) change(cache string, edit func([]*listener) []*listener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listeners[cache] = edit(s.listeners[cache]); len(s.listeners[cache]) == 0 {
		delete(s.listeners, cache)
	}
	signal(s.changed)
}

// Restart replaces the connections that answer pings but miss a cache's messages,
// as one to a replaced primary does.
func (s *Subscriber) Restart(cache string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.listeners[cache] {
		for _, n := range l.needsLocked() {
			if c := s.connections[n.server]; c != nil && l.subscribed && time.Since(c.began) >= minConnectionAge {
				c.end(errMissesMessages)
			}
		}
	}
}

// Close ends the connections.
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

// run keeps the connections in step with the listeners until ctx ends, and tells
// the listeners of each change.
func (s *Subscriber) run(ctx context.Context) {
	ticker := time.NewTicker(reviewEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.changed:
		case <-ticker.C:
		}
		s.locate(ctx)
		for _, tell := range s.review(ctx) {
			if ctx.Err() == nil {
				tell()
			}
		}
	}
}

// locate asks a cluster client for each partition's primary. That is immediate once
// the client has reached the cluster. Where it fails, the last answer stands.
func (s *Subscriber) locate(ctx context.Context) {
	if s.cluster == nil {
		return
	}
	s.mu.Lock()
	listeners := s.allLocked()
	s.mu.Unlock()
	var failure error
	for _, l := range listeners {
		servers := make(map[int]*redis.Client, len(l.HashTags))
		for slot, tag := range l.HashTags {
			if failure != nil && !topology.IsShardDown(failure) {
				break // the cluster is out of reach, and each try would wait for it
			}
			var known string
			if server := l.servers[slot]; server != nil { // only this goroutine changes them
				known = server.Options().Addr
			}
			if server, err := topology.PrimaryOf(ctx, s.cluster, tag, known); err == nil {
				servers[slot] = server
			} else {
				failure = err
			}
		}
		s.mu.Lock()
		maps.Copy(l.servers, servers)
		if l.unlocated = failure; len(l.servers) == len(l.HashTags) {
			l.unlocated = nil
		}
		s.mu.Unlock()
	}
}

// review opens and ends connections and subscriptions as the listeners need. It
// returns the calls that tell listeners of changes.
func (s *Subscriber) review(ctx context.Context) (tell []func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	wanted := map[*redis.Client]map[subscription]bool{}
	for _, l := range s.allLocked() {
		tell = append(tell, l.reviewLocked(s.outcomeLocked)...)
		for _, n := range l.needsLocked() {
			if wanted[n.server] == nil {
				wanted[n.server] = map[subscription]bool{}
			}
			wanted[n.server][n.subscription] = true
		}
	}
	for server, c := range s.connections {
		if wanted[server] == nil {
			c.end(nil)
			delete(s.connections, server)
		}
	}
	for server, subscriptions := range wanted {
		s.connectionLocked(ctx, server).wantLocked(subscriptions)
	}
	return tell
}

// connectionLocked returns the connection to a server. One that has failed is kept
// for its backoff, during which the listeners learn of the failure.
func (s *Subscriber) connectionLocked(ctx context.Context, server *redis.Client) *connection {
	c := s.connections[server]
	switch {
	case c == nil:
		c = s.connect(ctx, server, minBackoff)
	case c.ctx.Err() == nil:
	case c.replaceAt.IsZero():
		c.failedLocked()
		if s.cluster != nil {
			s.cluster.ReloadState(ctx) // it does not block
		}
	case !time.Now().Before(c.replaceAt):
		c = s.connect(ctx, server, c.backoff)
	}
	s.connections[server] = c
	return c
}

// outcomeLocked returns nil for a subscription that stands, errPending, or the cause of its failure.
func (s *Subscriber) outcomeLocked(n need) (refused bool, err error) {
	c := s.connections[n.server]
	if c == nil {
		return false, errPending
	}
	outcome, asked := c.outcomes[n.subscription]
	switch {
	case outcome != nil && !errors.Is(outcome, errPending):
		return true, outcome
	case c.ctx.Err() != nil:
		return false, context.Cause(c.ctx)
	case !asked:
		return false, errPending
	}
	return false, outcome
}

func (s *Subscriber) allLocked() (all []*listener) {
	for _, listeners := range s.listeners {
		all = append(all, listeners...)
	}
	return all
}
