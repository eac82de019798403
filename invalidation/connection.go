package invalidation

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/refusal"
)

const (
	pingEvery = time.Second
	// silenceLimit is how long a connection may receive nothing, not even a pong,
	// before it is replaced.
	silenceLimit = 3 * time.Second

	// The wait before connecting again doubles from the first to the second.
	minBackoff = 50 * time.Millisecond
	maxBackoff = time.Second

	// minConnectionAge is how long a connection must last to count as having
	// worked. Restart leaves a younger one alone, and the backoff is reset only
	// after an older one.
	minConnectionAge = 2 * time.Second
)

var (
	errSilent         = errors.New("the subscription's connection fell silent")
	errMissesMessages = errors.New("the subscription misses messages that Redis published")
	errDropped        = errors.New("the server ended a subscription, as it does when a slot moves")
	errPending        = errors.New("the subscription is not confirmed yet")
)

// A connection is one pub/sub connection, from its dial to its first failure. It
// does not use go-redis's Channel, which hides reconnects, drops messages and
// never waits for a pong. Any go-redis call may block for seconds, so writing,
// reading and closing each have a goroutine that nobody else waits for.
type connection struct {
	subscriber *Subscriber
	server     *redis.Client // a primary of a cluster, or nil for wherever the client connects
	ctx        context.Context
	end        context.CancelCauseFunc
	began      time.Time
	pubsub     *redis.PubSub
	hasUnsent  chan struct{}

	// Guarded by Subscriber.mu.
	outcomes       map[subscription]error // nil once confirmed, errPending, or Redis's refusal
	unsent, unread []command              // Redis replies in order, and its errors name no channel
	backoff        time.Duration          // how long to wait if this connection fails early
	replaceAt      time.Time              // zero until it has failed
}

// connect starts a connection. Its context ends, with the cause, when it fails.
func (s *Subscriber) connect(ctx context.Context, server *redis.Client, backoff time.Duration) *connection {
	c := &connection{
		subscriber: s, server: server, began: time.Now(), backoff: backoff,
		hasUnsent: make(chan struct{}, 1), outcomes: map[subscription]error{},
	}
	c.ctx, c.end = context.WithCancelCause(ctx)
	if server != nil {
		c.pubsub = server.PSubscribe(c.ctx) // with no pattern, this does not dial
	} else {
		c.pubsub = s.client.PSubscribe(c.ctx)
	}

	watchdog := time.AfterFunc(silenceLimit, func() { c.end(errSilent) })
	s.running.Go(func() { c.end(c.write(watchdog)) })
	s.running.Go(func() {
		<-c.ctx.Done()
		watchdog.Stop()
		signal(s.changed)
		_ = c.pubsub.Close() // unblocks the reader; the connection is of no more use either way
	})
	return c
}

// failedLocked starts the wait before a failed connection is replaced.
func (c *connection) failedLocked() {
	if time.Since(c.began) >= minConnectionAge {
		c.backoff = minBackoff
	}
	wait := c.backoff/2 + rand.N(c.backoff/2)
	c.replaceAt, c.backoff = time.Now().Add(wait), min(2*c.backoff, maxBackoff)
	time.AfterFunc(wait, func() { signal(c.subscriber.changed) })
}

// wantLocked brings the connection's subscriptions in step with those that are wanted.
func (c *connection) wantLocked(wanted map[subscription]bool) {
	for sub := range wanted {
		if _, asked := c.outcomes[sub]; !asked {
			c.outcomes[sub], c.unsent = errPending, append(c.unsent, sub.subscribe())
		}
	}
	for sub, outcome := range c.outcomes {
		if wanted[sub] || errors.Is(outcome, errPending) { // one that is pending is dealt with once it is answered
			continue
		}
		if delete(c.outcomes, sub); outcome == nil {
			c.unsent = append(c.unsent, sub.unsubscribe())
		}
	}
	signal(c.hasUnsent)
}

// write sends commands and pings. It starts the reader once go-redis has connected,
// so that any error that the reader sees is the reply to a command.
func (c *connection) write(watchdog *time.Timer) error {
	ticker := time.NewTicker(pingEvery)
	defer ticker.Stop()
	for reading := false; ; {
		var pings []command
		select {
		case <-c.ctx.Done():
			return nil
		case <-c.hasUnsent:
		case <-ticker.C:
			pings = []command{ping}
		}
		c.subscriber.mu.Lock()
		commands := slices.Concat(c.unsent, pings)
		c.unsent, c.unread = nil, append(c.unread, commands...)
		c.subscriber.mu.Unlock()
		for _, cmd := range commands {
			if err := cmd.send(c.ctx, c.pubsub); err != nil {
				return err
			}
			if !reading {
				reading = true
				c.subscriber.running.Go(func() { c.end(c.read(watchdog)) })
			}
		}
	}
}

// read hands on what Redis sends, and resets the watchdog on each reply.
func (c *connection) read(watchdog *time.Timer) error {
	inbox := inbox{from: c}
	for {
		reply, err := c.pubsub.Receive(c.ctx)
		if c.ctx.Err() != nil {
			return nil
		}
		switch r := reply.(type) {
		case *redis.Message:
			inbox.deliver(r)
		case *redis.Subscription:
			err = c.confirmed(r.Kind, r.Channel)
		case *redis.Pong:
			err = c.confirmed(ping.verb, "")
		default:
			if refusal.Is(err) {
				err = c.refused(err)
			}
		}
		if err != nil {
			return err
		}
		watchdog.Reset(silenceLimit)
	}
}

// confirmed records Redis's confirmation of a command.
func (c *connection) confirmed(verb, name string) error {
	c.subscriber.mu.Lock()
	defer c.subscriber.mu.Unlock()
	i := slices.IndexFunc(c.unread, func(cmd command) bool { return cmd.verb == verb && cmd.name == name })
	switch {
	case i >= 0:
		c.answerLocked(i, nil)
	case strings.HasSuffix(verb, "unsubscribe"):
		return errDropped
	}
	return nil
}

// refused records that Redis refused the oldest command. It returns the error if there is none.
func (c *connection) refused(err error) error {
	c.subscriber.mu.Lock()
	defer c.subscriber.mu.Unlock()
	if len(c.unread) == 0 {
		return err
	}
	c.answerLocked(0, fmt.Errorf("%s: %w", strings.ToUpper(c.unread[0].verb), err))
	return nil
}

func (c *connection) answerLocked(i int, outcome error) {
	cmd := c.unread[i]
	if c.unread = slices.Delete(c.unread, i, i+1); cmd == cmd.subscribe() {
		c.outcomes[cmd.subscription] = outcome
		signal(c.subscriber.changed)
	}
}

// signal wakes a loop without blocking.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
