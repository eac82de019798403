package tieredtest

import (
	"net"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/tiered/internal/engine"
)

// patience is how long anything may take before the test fails.
const patience = time.Minute

// TB is the part of [testing.TB] that this package uses.
type TB interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

// A Redis is a server for one test. It finds every cache that connects to it, so
// a service can build its caches as it does in production.
//
// Those caches keep their options, with one exception. So that a busy machine does
// not look like an outage, their ReadBudget and WriteBudget become a minute.
//
// Settle, Stop and Start are for the test's own goroutine, and fail the test if
// they cannot do their job.
type Redis struct {
	tb      TB
	server  *server
	caches  *supervisor
	stopped bool

	mu      sync.Mutex
	clients []*redis.Client
}

// NewRedis starts an empty Redis. When the test ends, it closes the caches and
// the clients that are still open, and then itself.
func NewRedis(tb TB) *Redis {
	tb.Helper()
	return newRedis(tb, &supervisor{budget: patience})
}

func newRedis(tb TB, caches *supervisor) *Redis {
	tb.Helper()
	server, err := startServer()
	if err != nil {
		tb.Fatalf("tieredtest: %v", err)
	}
	r := &Redis{tb: tb, server: server, caches: caches}
	tb.Cleanup(r.close)
	_, port, _ := net.SplitHostPort(r.Addr())
	tb.Cleanup(engine.Supervise(r.Addr(), caches))
	tb.Cleanup(engine.Supervise("localhost:"+port, caches))
	return r
}

func (r *Redis) close() {
	for _, e := range r.caches.open() {
		_ = e.Close() // a test may end with writes deferred
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, client := range r.clients {
		_ = client.Close() // its user may have closed it
	}
	r.server.close()
}

// Client returns a new client, for Options.Redis. Give each node its own.
func (r *Redis) Client() *redis.Client {
	client := redis.NewClient(&redis.Options{
		Addr: r.Addr(), DialTimeout: patience, ReadTimeout: patience, WriteTimeout: patience, PoolTimeout: patience,
		MinRetryBackoff: -1, MaxRetryBackoff: -1, // so that it fails at once in an outage
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	r.clients = append(r.clients, client)
	return client
}

// Addr returns the server's host and port, for a service that makes its own
// client. That must be one for a single server, with no password and no TLS.
func (r *Redis) Addr() string { return r.server.listener.Addr().String() }

// Settle returns once every open cache sees every write that has returned. It
// never waits for MaxStaleness. While Redis is stopped, it ages what the caches
// hold as if that time had passed, so their next reads go to the loader.
//
// It fails the test if no cache has ever connected.
func (r *Redis) Settle() {
	r.tb.Helper()
	switch {
	case !r.caches.used():
		r.tb.Fatalf("tieredtest: no cache has connected to this Redis; set Options.Redis to its Client, or to a client for %s", r.Addr())
	case r.stopped:
		r.await(forgetViews)
	default:
		r.settle()
	}
}

// Stop begins an outage, and returns once every cache has noticed. Writes are then
// deferred. Reads get local values for up to MaxStaleness, or until [Redis.Settle],
// and then go to the loader.
func (r *Redis) Stop() {
	r.tb.Helper()
	if r.stopped {
		return
	}
	r.settle() // so that no message is lost with the connections
	r.stopped = true
	r.caches.inOutage.Store(true)
	r.server.refuseAll()
	r.await(cutOff)
}

// Start ends an outage, with the data that Redis had. It returns once the deferred
// writes have reached every cache, and all use Redis again.
func (r *Redis) Start() {
	r.tb.Helper()
	if !r.stopped {
		return
	}
	// Subscriptions resume before writes, so that no message is lost.
	r.server.acceptConnections()
	r.await(subscribed)
	r.server.acceptScripts()
	r.await(connected)
	r.await(sentAll)

	// Nodes are wary after an outage, in case another has yet to send its writes. None has.
	r.stopped = false
	r.caches.inOutage.Store(false)
	r.await(forgetViews)
	r.settle()
}

func (r *Redis) settle() {
	r.tb.Helper()
	r.await(sentAll)
	r.await(provenSince(time.Now()))
	r.await(connected)
	r.await(heardAll)
	for _, e := range r.caches.open() {
		e.State.AgeUncovered() // which the node might otherwise serve for a bound, had it missed a message
	}
}
