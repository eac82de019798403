package stress

import (
	"context"
	"crypto/tls"
	"net"
	"time"

	rediscache "github.com/go-redis/cache/v9"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
	"github.com/redis/rueidis/rueidisaside"

	"github.com/tiercache/tiercache/tiered"
)

const (
	ttl      = time.Hour
	capacity = 20_000 // entries in a local tier
)

// A node is one process's cache. A nil function is something that the library cannot do.
type node struct {
	get        func(ctx context.Context, key string) (string, error)
	getMany    func(ctx context.Context, keys []string) (map[string]string, error)
	invalidate func(ctx context.Context, key string) error
	// invalidateOther writes something that concerns no key in use: a tag, or else a key.
	invalidateOther func(ctx context.Context) error
	// another makes one more cache on the same client.
	another func(name string)
}

// A contender is a library. Its nodes are closed with the run.
type contender struct {
	name string
	open func(*run) node
}

var contenders = []contender{{"tiered", openTiered}, {"go-redis/cache", openRedisCache}, {"rueidisaside", openRueidis}}

func (r *run) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	select {
	case <-time.After(r.connectTime):
		return new(net.Dialer).DialContext(ctx, network, addr)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *run) client() *redis.Client {
	client := redis.NewClient(&redis.Options{
		Addr: r.server.Addr,
		// The time goes into the handshake, as with a credentials provider.
		OnConnect: func(ctx context.Context, conn *redis.Conn) error {
			time.Sleep(r.connectTime)
			return conn.Ping(ctx).Err()
		},
	})
	r.tb.Cleanup(func() { _ = client.Close() })
	return client
}

func openTiered(r *run) node {
	client := r.client()
	open := func(name string) *tiered.Cache[string, string] {
		c, err := tiered.New(tiered.Options[string, string]{
			Name: name, Redis: client, Load: r.load, LoadMany: r.loadMany, MaxEntries: capacity,
			Values: tiered.ValueOptions[string, string]{
				Codec: tiered.Raw[string](), Tags: func(string, string) []string { return []string{"in use"} },
			},
		})
		r.check(err)
		r.tb.Cleanup(func() { _ = c.Close() })
		return c
	}
	c := open("stress")
	for deadline := time.Now().Add(time.Minute); c.Health().Degraded; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.tb.Fatal(c.Health().Problems)
		}
	}
	return node{
		get: c.Get, getMany: c.GetMany,
		invalidate:      func(ctx context.Context, key string) error { return c.Invalidate(ctx, key) },
		invalidateOther: func(ctx context.Context) error { return c.InvalidateTags(ctx, "other") },
		another:         func(name string) { open(name) },
	}
}

func openRedisCache(r *run) node {
	client := r.client()
	open := func() *rediscache.Cache {
		return rediscache.New(&rediscache.Options{Redis: client, LocalCache: rediscache.NewTinyLFU(capacity, ttl)})
	}
	c := open()
	load := func(item *rediscache.Item) (any, error) { return r.load(item.Ctx, item.Key) }
	return node{
		get: func(ctx context.Context, key string) (v string, err error) {
			err = c.Once(&rediscache.Item{Ctx: ctx, Key: key, Value: &v, TTL: ttl, Do: load})
			return v, err
		},
		invalidate:      c.Delete,
		invalidateOther: func(ctx context.Context) error { return c.Delete(ctx, "other") },
		another:         func(string) { open() },
	}
}

func openRueidis(r *run) node {
	c, err := rueidisaside.NewClient(rueidisaside.ClientOption{ClientOption: rueidis.ClientOption{
		InitAddress: []string{r.server.Addr},
		DialCtxFn: func(ctx context.Context, addr string, _ *net.Dialer, _ *tls.Config) (net.Conn, error) {
			return r.dial(ctx, "tcp", addr)
		},
	}})
	r.check(err)
	r.tb.Cleanup(c.Close)
	return node{
		get:             func(ctx context.Context, key string) (string, error) { return c.Get(ctx, ttl, key, r.load) },
		invalidate:      c.Del,
		invalidateOther: func(ctx context.Context) error { return c.Del(ctx, "other") },
	}
}
