package tiered

import (
	"cmp"
	"reflect"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
)

const (
	// firstContact is how long New waits for Redis.
	firstContact = 500 * time.Millisecond

	// grace is what a lease lasts beyond the wait for it, and a mark beyond its function.
	grace = time.Second
)

// A connection is what the caches on one Redis client share: one subscription,
// and pipelines that merge their calls and heartbeats.
type connection struct {
	link       *remote.Link
	subscriber *invalidation.Subscriber
	opened     time.Time // heartbeats keep time from it, so that they leave together
	users      int       // guarded by connections.mu
}

// connections holds the clients of open caches, and nothing once they are closed.
var connections = struct {
	mu       sync.Mutex
	byClient map[redis.UniversalClient]*connection
}{byClient: map[redis.UniversalClient]*connection{}}

// share returns a client's connection, and the function that lets go of it.
func share(client redis.UniversalClient) (*connection, func(), error) {
	shareable := reflect.ValueOf(client).Comparable()
	connections.mu.Lock()
	defer connections.mu.Unlock()
	var conn *connection
	if shareable {
		conn = connections.byClient[client]
	}
	if conn == nil {
		link, err := remote.NewLink(client)
		if err != nil {
			return nil, nil, err
		}
		conn = &connection{link: link, subscriber: invalidation.NewSubscriber(client), opened: time.Now()}
		if shareable {
			connections.byClient[client] = conn
		}
	}
	conn.users++
	return conn, func() {
		connections.mu.Lock()
		conn.users--
		last := conn.users == 0
		if last && shareable {
			delete(connections.byClient, client)
		}
		connections.mu.Unlock()
		if last {
			conn.subscriber.Close()
		}
	}, nil
}

// connect sets up the Redis tier without calling it, and returns the partition count.
func (c *Cache[K, V]) connect() (partitions int, err error) {
	o := &c.opts
	if c.conn, c.disconnect, err = share(o.Redis); err != nil {
		return 0, optionError("Redis", err)
	}
	partitions = cmp.Or(o.Remote.Partitions, c.conn.link.DefaultPartitions())
	if o.Filter.Keys != nil {
		c.filter = filter{wake: newSignal(), turn: newSignal()}
		if c.filter.size, err = remote.NewFilterSize(o.Filter.ExpectedKeys, partitions, o.Filter.FalsePositiveRate); err != nil {
			c.disconnect()
			return 0, optionError("Filter.ExpectedKeys", err)
		}
	}
	c.store = remote.NewStore(c.conn.link, remote.Config{
		Name: o.Name, Channel: invalidation.ChannelPrefix(o.Name), Schema: c.format.Schema(o.Values.Tags != nil),
		Partitions: partitions, ReadBudget: o.Remote.ReadBudget, WriteBudget: o.Remote.WriteBudget,
		Bound: o.MaxStaleness, ReplicaLag: o.Consistency.ReplicaLag, Filter: o.Filter.Keys != nil,
		LeaseLife: o.Remote.LeaseWait + grace,
		MarkLife:  o.Consistency.markLife(),
		OnCall:    c.onRedisCall, OnPublish: c.onPublish,
	})
	return partitions, nil
}

// start begins to listen and to send heartbeats, and waits briefly for the outcome of both.
func (c *Cache[K, V]) start() {
	subscribed, beaten := newSignal(), newSignal()
	unlisten := c.conn.subscriber.Listen(invalidation.Listener{
		Cache: c.opts.Name, Message: c.onMessage,
		State: func(err error) {
			c.onSubscription(err)
			subscribed.send()
		},
	})
	release := c.disconnect
	c.disconnect = func() {
		unlisten()
		release()
	}
	c.work.Go(func() { c.heartbeats(beaten) })
	c.work.Go(c.replays)
	if c.opts.Filter.Keys != nil {
		c.work.Go(c.filterBuilds)
	}

	timeout := time.NewTimer(firstContact)
	defer timeout.Stop()
	for _, s := range []signal{subscribed, beaten} {
		select {
		case <-s:
		case <-timeout.C:
			return
		}
	}
}
