package invalidation

import (
	"context"

	"github.com/redis/go-redis/v9"
)

// A Way is a kind of subscription. Servers differ in which they allow, so a
// listener tries each in turn, and writers publish in those that are in use.
type Way string

// The ways.
const (
	ByPattern Way = "pattern" // PSUBSCRIBE, to a channel for each key
	ByChannel Way = "channel" // SUBSCRIBE, to a channel for each partition
	ByShard   Way = "shard"   // SSUBSCRIBE, to the same, on the partition's own server
)

// waysFor returns the ways that a listener tries, best first. Every release
// publishes by pattern, but on a cluster those messages cross the bus to every server.
func waysFor(l *Listener, sharded bool) []Way {
	switch {
	case len(l.HashTags) == 0:
		return []Way{ByPattern}
	case sharded:
		return []Way{ByShard, ByPattern, ByChannel}
	}
	return []Way{ByPattern, ByChannel}
}

// A subscription is one pattern or channel.
type subscription struct {
	way  Way
	name string
}

// A command is what a connection sends. Each has one reply.
type command struct {
	verb string // as in Redis's confirmation
	subscription
}

var ping = command{verb: "ping"}

var verbPrefixes = map[Way]string{ByPattern: "p", ByChannel: "", ByShard: "s"}

func (s subscription) subscribe() command   { return command{verbPrefixes[s.way] + "subscribe", s} }
func (s subscription) unsubscribe() command { return command{verbPrefixes[s.way] + "unsubscribe", s} }

// send names one pattern or channel, since Redis refuses all of a command if it refuses one.
func (c command) send(ctx context.Context, to *redis.PubSub) error {
	switch c.verb {
	case "psubscribe":
		return to.PSubscribe(ctx, c.name)
	case "punsubscribe":
		return to.PUnsubscribe(ctx, c.name)
	case "subscribe":
		return to.Subscribe(ctx, c.name)
	case "unsubscribe":
		return to.Unsubscribe(ctx, c.name)
	case "ssubscribe":
		return to.SSubscribe(ctx, c.name)
	case "sunsubscribe":
		return to.SUnsubscribe(ctx, c.name)
	}
	return to.Ping(ctx)
}
