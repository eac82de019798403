package remote

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// deadlineSlack says how early a shared deadline may come: by limit/deadlineSlack
// at most.
const deadlineSlack = 16

// A deadline is a context that several round trips share. It is never cancelled,
// since none of them knows when the others are done; it just expires.
type deadline struct {
	ctx    context.Context
	cancel context.CancelFunc
	at     time.Time
}

// deadline returns a context that ends after about limit, and no later. Calls
// close together share one, because setting a timer can wake another thread.
func (l *Link) deadline(c class, limit time.Duration) context.Context {
	if d := l.deadlines[c].Load(); d != nil {
		if left := time.Until(d.at); left <= limit && left > limit-limit/deadlineSlack {
			return d.ctx
		}
	}
	d := &deadline{at: time.Now().Add(limit)}
	d.ctx, d.cancel = context.WithDeadline(context.Background(), d.at)
	l.deadlines[c].Store(d)
	return d.ctx
}

// A boundedClient only holds a client. An atomic.Pointer[redis.Client] would make
// the compiler write a wrapper for each of the client's hundreds of methods, in
// every package of a user's that holds a cache.
type boundedClient struct{ client *redis.Client }

// boundedClient returns a clone of a *redis.Client that honours deadlines on the
// socket. It shares the pool, and has the hooks that the client had when it was
// made, so heartbeats make it anew. Other clients are returned as they are.
func (l *Link) boundedClient(renew bool) redis.UniversalClient {
	if l.single == nil {
		return l.client
	}
	bounded := l.bounded.Load()
	if bounded == nil || renew {
		bounded = &boundedClient{l.single.WithTimeout(24 * time.Hour)} // the deadline comes first
		bounded.client.Options().ContextTimeoutEnabled = true          // the clone has options of its own
		l.bounded.Store(bounded)
	}
	return bounded.client
}
