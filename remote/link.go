package remote

import (
	"context"
	"errors"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// clusterPartitions spreads a cache evenly over a cluster of up to a few dozen shards.
const clusterPartitions = 64

// A Link carries the calls made on one Redis client. It holds goroutines only
// while calls are under way, and so needs no closing.
type Link struct {
	client   redis.UniversalClient
	single   *redis.Client // the same, if it is of this type
	cluster  cluster       // nil for one primary
	sentinel bool

	bounded   atomic.Pointer[boundedClient]
	deadlines [classes]atomic.Pointer[deadline]
	waryUntil atomic.Pointer[time.Time]
	pipelines sync.Pool // of *pipeline

	mu     sync.Mutex
	queues map[queueID]*queue // those in use
	spare  *queue             // one that is no longer in use, or nil
}

// cluster is the part of *redis.ClusterClient that tells where keys are.
type cluster interface {
	MasterForKey(ctx context.Context, key string) (*redis.Client, error)
	ReloadState(ctx context.Context)
	Options() *redis.ClusterOptions
}

// ring is what tells a *redis.Ring, even inside a wrapper.
type ring interface{ Options() *redis.RingOptions }

// NewLink returns a link, or an error for a client that cannot keep caches consistent.
func NewLink(client redis.UniversalClient) (*Link, error) {
	if v := reflect.ValueOf(client); !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() {
		return nil, errors.New("is a nil pointer")
	}
	if _, ok := client.(ring); ok {
		return nil, errors.New("is a Ring, whose shards do not share messages and can return with old data; use one server, Sentinel or Cluster")
	}
	l := &Link{client: client, queues: map[queueID]*queue{}}
	l.pipelines.New = func() any { return new(pipeline) }
	l.single, _ = client.(*redis.Client)
	l.cluster, _ = client.(cluster)
	// These are the marks that go-redis leaves on its two kinds of Sentinel client.
	l.sentinel = l.single != nil && l.single.Options().Addr == "FailoverClient" ||
		l.cluster != nil && l.cluster.Options().ClusterSlots != nil
	return l, nil
}

// DefaultPartitions returns the partition count that suits the client.
func (l *Link) DefaultPartitions() int {
	if l.cluster != nil && !l.sentinel {
		return clusterPartitions
	}
	return 1
}

// readsReplicas reports whether the client may send plain reads to a replica.
// Scripts always go to the primary, whose health is what heartbeats show.
func (l *Link) readsReplicas() bool { return l.cluster != nil && l.cluster.Options().ReadOnly }

// locate returns the address of the primary that holds a key. It serves only
// to group calls, which the client routes for itself.
func (l *Link) locate(ctx context.Context, key string) (string, error) {
	primary, err := l.cluster.MasterForKey(ctx, key)
	if err != nil {
		return "", err
	}
	return primary.Options().Addr, nil
}
