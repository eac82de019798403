package engine

import (
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
)

// A connection is what the caches on one Redis client share: one subscription,
// and pipelines that merge their calls and heartbeats.
type connection struct {
	link       *remote.Link
	subscriber *invalidation.Subscriber
	opened     time.Time   // heartbeats keep time from it, so that they leave together
	silent     atomic.Bool // see watch.Watcher.Silent
	users      int         // guarded by connections.mu
	caches     []cacheID   // the same
}

// A cacheID says whose values a cache reads, and where its own come from.
type cacheID struct {
	name, schema string
	load         uintptr
}

// register records a cache until unregister is called. It reports whether
// another cache on the client reads the same values and loads them differently.
func (c *connection) register(id cacheID) (conflicts bool, unregister func()) {
	connections.mu.Lock()
	defer connections.mu.Unlock()
	conflicts = slices.ContainsFunc(c.caches, func(other cacheID) bool {
		return other.name == id.name && other.schema == id.schema && other.load != id.load
	})
	c.caches = append(c.caches, id)
	return conflicts, func() {
		connections.mu.Lock()
		defer connections.mu.Unlock()
		i := slices.Index(c.caches, id)
		c.caches = slices.Delete(c.caches, i, i+1)
	}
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
