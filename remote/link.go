package remote

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/topology"
)

// clusterPartitions spreads a cache evenly over a cluster of up to a few dozen shards.
const clusterPartitions = 64

// A Link carries the calls made on one Redis client. It holds goroutines only
// while calls are under way, and so needs no closing.
type Link struct {
	client  redis.UniversalClient
	single  *redis.Client // the same, if it is of this type
	servers topology.Topology

	replicas       replicaWatch
	askingSentinel atomic.Bool
	askedSentinel  atomic.Pointer[time.Time]

	droppedHooks []redis.Hook
	bounded      atomic.Pointer[boundedClient]
	deadlines    [classes]atomic.Pointer[deadline]
	waryUntil    atomic.Pointer[time.Time]
	pipelines    sync.Pool // of *pipeline

	mu     sync.Mutex
	queues map[queueID]*queue // those in use
	spare  *queue             // one that is no longer in use, or nil
}

// NewLink returns a link, or an error for a client that cannot keep caches consistent.
// A client may be wrapped in a struct, through which all calls then go.
func NewLink(client redis.UniversalClient) (*Link, error) {
	t, err := topology.Of(client)
	if err != nil {
		return nil, err
	}
	l := &Link{client: client, servers: t, queues: map[queueID]*queue{}}
	l.pipelines.New = func() any { return new(pipeline) }
	if l.single, _ = client.(*redis.Client); l.single != nil {
		l.droppedHooks = droppedHooks(l.single)
	}
	return l, nil
}

// DefaultPartitions returns the partition count that suits the client.
func (l *Link) DefaultPartitions() int {
	if l.servers.Sharded() {
		return clusterPartitions
	}
	return 1
}

// askSentinel has a Sentinel client ask for the primary, in the background, unless it
// has done so within the interval.
func (l *Link) askSentinel(interval time.Duration) {
	if last := l.askedSentinel.Load(); !l.servers.Sentinel || last != nil && time.Since(*last) < interval || l.askingSentinel.Swap(true) {
		return
	}
	now := time.Now()
	l.askedSentinel.Store(&now)
	go func() {
		defer l.askingSentinel.Store(false)
		ctx, cancel := context.WithTimeout(context.Background(), minTimeout)
		defer cancel()
		l.servers.AskSentinel(ctx)
	}()
}

// readsReplicas reports whether the client may send plain reads to a replica.
// Scripts always go to the primary, whose health is what heartbeats show.
func (l *Link) readsReplicas() bool {
	return l.servers.Cluster != nil && l.servers.Cluster.Options().ReadOnly
}

// locate returns the address of the primary that holds a key. It serves only
// to group calls, which the client routes for itself.
func (l *Link) locate(ctx context.Context, key, known string) (string, error) {
	primary, err := topology.PrimaryOf(ctx, l.servers.Cluster, key, known)
	if err != nil {
		return "", err
	}
	return primary.Options().Addr, nil
}
