package invalidation

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	pingEvery = time.Second
	// silenceLimit is how long a connection may stay silent, pings and all.
	silenceLimit = 3 * time.Second
	// refusedRetry is how often a refused subscription is asked for again.
	refusedRetry = 5 * time.Second
)

var (
	errSilent = errors.New("the subscription's connection fell silent")
	errDeaf   = errors.New("the subscription misses messages that Redis published")
)

// A session is one connection. It does not use go-redis's Channel, which hides
// reconnects, drops messages and never waits for a pong. Any go-redis call may
// block for seconds, so each has a goroutine that nobody else waits for.
type session struct {
	*Subscriber
	ctx   context.Context
	end   context.CancelCauseFunc
	began time.Time
	conn  *redis.PubSub

	// Guarded by Subscriber.mu.
	askedAt   map[string]time.Time // by cache
	confirmed map[*Listener]bool   // true once subscribed, false while asked for
}

func (s *Subscriber) startSession(ctx context.Context) *session {
	n := &session{Subscriber: s, began: time.Now(), askedAt: map[string]time.Time{}, confirmed: map[*Listener]bool{}}
	n.ctx, n.end = context.WithCancelCause(ctx)
	n.conn = s.client.PSubscribe(n.ctx) // with no pattern, this does not dial
	s.mu.Lock()
	s.session = n
	s.mu.Unlock()

	watchdog := time.AfterFunc(silenceLimit, func() { n.end(errSilent) })
	s.running.Go(func() { n.end(n.write()) })
	s.running.Go(func() { n.end(n.read(watchdog)) })
	s.running.Go(func() {
		<-n.ctx.Done()
		watchdog.Stop()
		_ = n.conn.Close() // unblocks the reader; the connection is of no more use either way
	})
	return n
}

func (n *session) subscribedLocked(cache string) bool {
	return slices.ContainsFunc(n.listeners[cache], func(l *Listener) bool { return n.confirmed[l] })
}

// write keeps the subscriptions in step with the listeners, and pings.
func (n *session) write() error {
	ping := time.NewTicker(pingEvery)
	defer ping.Stop()
	for {
		add, remove := n.plan()
		// One pattern a command: Redis refuses all of a command if its ACL refuses one.
		for _, cache := range add {
			if err := n.conn.PSubscribe(n.ctx, pattern(cache)); err != nil {
				return err
			}
		}
		for _, cache := range remove {
			if err := n.conn.PUnsubscribe(n.ctx, pattern(cache)); err != nil {
				return err
			}
		}
		select {
		case <-n.ctx.Done():
			return nil
		case <-n.changed:
		case <-ping.C:
			if err := n.conn.Ping(n.ctx); err != nil {
				return err
			}
		}
	}
}

// plan returns the caches to subscribe to and to leave. Subscribing twice is
// harmless, and is how a second listener of a cache gets its confirmation.
func (n *session) plan() (add, remove []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for cache, listeners := range n.listeners {
		ask := false
		for _, l := range listeners {
			confirmed, asked := n.confirmed[l]
			ask = ask || !asked || !confirmed && time.Since(n.askedAt[cache]) >= refusedRetry
			n.confirmed[l] = confirmed
		}
		if ask {
			n.askedAt[cache] = time.Now()
			add = append(add, cache)
		}
	}
	for cache := range n.askedAt {
		if n.listeners[cache] == nil {
			delete(n.askedAt, cache)
			remove = append(remove, cache)
		}
	}
	for l := range n.confirmed {
		if !slices.Contains(n.listeners[l.Cache], l) {
			delete(n.confirmed, l)
		}
	}
	return add, remove
}

func (n *session) read(watchdog *time.Timer) error {
	for {
		reply, err := n.conn.Receive(n.ctx)
		if n.ctx.Err() != nil {
			return nil
		}
		if redis.HasErrorPrefix(err, "NOPERM") && strings.Contains(err.Error(), "channel") {
			n.refuse(err)
		} else if err != nil {
			return err
		}
		watchdog.Reset(silenceLimit)
		switch r := reply.(type) {
		case *redis.Subscription:
			if r.Kind == "psubscribe" {
				cache, _ := splitChannel(r.Channel)
				n.confirm(cache)
			}
		case *redis.Message:
			n.deliver(r)
		}
	}
}

func (n *session) deliver(raw *redis.Message) {
	cache, name := splitChannel(raw.Channel)
	m, err := parseMessage(name, raw.Payload)
	n.mu.Lock()
	listeners := n.listeners[cache]
	n.mu.Unlock()
	for _, l := range listeners {
		l.Message(m, err)
	}
}

func (n *session) confirm(cache string) {
	n.mu.Lock()
	listeners := slices.DeleteFunc(slices.Clone(n.listeners[cache]), func(l *Listener) bool { return n.confirmed[l] })
	for _, l := range listeners {
		n.confirmed[l] = true
	}
	n.mu.Unlock()
	for _, l := range listeners {
		l.State(nil)
	}
}

// refuse tells everyone still waiting, since Redis does not name the pattern.
// Those that it did not mean are confirmed a moment later.
func (n *session) refuse(err error) {
	n.mu.Lock()
	listeners := slices.DeleteFunc(n.allLocked(), func(l *Listener) bool { return n.confirmed[l] })
	n.mu.Unlock()
	for _, l := range listeners {
		l.State(err)
	}
}
