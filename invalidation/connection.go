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
	// silenceLimit is how long a connection may receive nothing, not even a pong,
	// before it is replaced.
	silenceLimit = 3 * time.Second
	// refusedRetry is how often a refused subscription is asked for again.
	refusedRetry = 5 * time.Second
)

var (
	errSilent         = errors.New("the subscription's connection fell silent")
	errMissesMessages = errors.New("the subscription misses messages that Redis published")
)

// A connection is one pub/sub connection, from its dial to its first failure. It
// does not use go-redis's Channel, which hides reconnects, drops messages and
// never waits for a pong. Any go-redis call may block for seconds, so writing,
// reading and closing each have a goroutine that nobody else waits for.
type connection struct {
	*Subscriber
	ctx    context.Context
	end    context.CancelCauseFunc
	began  time.Time
	pubsub *redis.PubSub

	// Guarded by Subscriber.mu.
	askedAt   map[string]time.Time // by cache
	confirmed map[*Listener]bool   // true once subscribed, false while asked for
}

// connect starts a connection and makes it the current one. Its context ends, with
// the cause, when it fails.
func (s *Subscriber) connect(ctx context.Context) *connection {
	c := &connection{Subscriber: s, began: time.Now(), askedAt: map[string]time.Time{}, confirmed: map[*Listener]bool{}}
	c.ctx, c.end = context.WithCancelCause(ctx)
	c.pubsub = s.client.PSubscribe(c.ctx) // with no pattern, this does not dial
	s.mu.Lock()
	s.current = c
	s.mu.Unlock()

	watchdog := time.AfterFunc(silenceLimit, func() { c.end(errSilent) })
	s.running.Go(func() { c.end(c.write()) })
	s.running.Go(func() { c.end(c.read(watchdog)) })
	s.running.Go(func() {
		<-c.ctx.Done()
		watchdog.Stop()
		_ = c.pubsub.Close() // unblocks the reader; the connection is of no more use either way
	})
	return c
}

func (c *connection) subscribedLocked(cache string) bool {
	return slices.ContainsFunc(c.listeners[cache], func(l *Listener) bool { return c.confirmed[l] })
}

// write keeps the subscriptions in step with the listeners, and pings.
func (c *connection) write() error {
	ping := time.NewTicker(pingEvery)
	defer ping.Stop()
	for {
		add, remove := c.subscriptionChanges()
		// One pattern a command: Redis refuses all of a command if its ACL refuses one.
		for _, cache := range add {
			if err := c.pubsub.PSubscribe(c.ctx, pattern(cache)); err != nil {
				return err
			}
		}
		for _, cache := range remove {
			if err := c.pubsub.PUnsubscribe(c.ctx, pattern(cache)); err != nil {
				return err
			}
		}
		select {
		case <-c.ctx.Done():
			return nil
		case <-c.changed:
		case <-ping.C:
			if err := c.pubsub.Ping(c.ctx); err != nil {
				return err
			}
		}
	}
}

// subscriptionChanges returns the caches to subscribe to and to leave. Subscribing
// twice is harmless, and is how a second listener of a cache gets its
// confirmation.
func (c *connection) subscriptionChanges() (add, remove []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for cache, listeners := range c.listeners {
		ask := false
		for _, l := range listeners {
			confirmed, asked := c.confirmed[l]
			ask = ask || !asked || !confirmed && time.Since(c.askedAt[cache]) >= refusedRetry
			c.confirmed[l] = confirmed
		}
		if ask {
			c.askedAt[cache] = time.Now()
			add = append(add, cache)
		}
	}
	for cache := range c.askedAt {
		if c.listeners[cache] == nil {
			delete(c.askedAt, cache)
			remove = append(remove, cache)
		}
	}
	for l := range c.confirmed {
		if !slices.Contains(c.listeners[l.Cache], l) {
			delete(c.confirmed, l)
		}
	}
	return add, remove
}

// read hands what Redis sends to the listeners, and resets the watchdog on each
// reply.
func (c *connection) read(watchdog *time.Timer) error {
	for {
		reply, err := c.pubsub.Receive(c.ctx)
		if c.ctx.Err() != nil {
			return nil
		}
		if redis.HasErrorPrefix(err, "NOPERM") && strings.Contains(err.Error(), "channel") {
			c.refuse(err)
		} else if err != nil {
			return err
		}
		watchdog.Reset(silenceLimit)
		switch r := reply.(type) {
		case *redis.Subscription:
			if r.Kind == "psubscribe" {
				cache, _ := splitChannel(r.Channel)
				c.confirm(cache)
			}
		case *redis.Message:
			c.deliver(r)
		}
	}
}

func (c *connection) deliver(raw *redis.Message) {
	cache, name := splitChannel(raw.Channel)
	m, err := parseMessage(name, raw.Payload)
	c.mu.Lock()
	listeners := c.listeners[cache]
	c.mu.Unlock()
	for _, l := range listeners {
		l.Message(m, err)
	}
}

// confirm tells a cache's listeners that they are subscribed, unless they know
// already.
func (c *connection) confirm(cache string) {
	c.mu.Lock()
	listeners := slices.DeleteFunc(slices.Clone(c.listeners[cache]), func(l *Listener) bool { return c.confirmed[l] })
	for _, l := range listeners {
		c.confirmed[l] = true
	}
	c.mu.Unlock()
	for _, l := range listeners {
		l.State(nil)
	}
}

// refuse reports a refused subscription to every listener that is not yet
// confirmed, since Redis's error does not name the pattern. Those whose pattern
// was allowed are confirmed a moment later.
func (c *connection) refuse(err error) {
	c.mu.Lock()
	listeners := slices.DeleteFunc(c.allLocked(), func(l *Listener) bool { return c.confirmed[l] })
	c.mu.Unlock()
	for _, l := range listeners {
		l.State(err)
	}
}
