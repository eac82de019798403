package peer

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/tiered"
)

// A Spec describes a cache. Nodes that open the same one share its values.
type Spec struct {
	Name     string
	Database Database
	Keys     KeyType
	Tagged   bool // each row has one tag of its own

	// These are the options of the same names.
	CompressAbove int
	Partitions    int
	MaxStaleness  time.Duration
}

// A KeyType is the Go type of a cache's keys.
type KeyType int

// Each kind of key is made from the id of a row.
const (
	IntKeys KeyType = iota
	StringKeys
	StructKeys // named by a Key function
)

// never is a time that no test reaches.
const never = time.Hour

type row struct {
	ID   int
	Text string
}

type structKey struct {
	region string
	id     int
}

func tagOf(id int) string { return "shelf " + strconv.Itoa(id) }

// anyCache is a cache with any type of key.
type anyCache interface {
	do(context.Context, Request) (Reply, error)
	Close() error
}

type cache[K comparable] struct {
	*tiered.Cache[K, row]
	db    Database
	key   func(id int) K
	loads atomic.Int64
}

func (s Spec) open(client *redis.Client) (anyCache, error) {
	switch s.Keys {
	case StringKeys:
		const format = "row é:%d"
		return open(s, client, nil,
			func(id int) string { return fmt.Sprintf(format, id) },
			func(key string) (id int) { _, _ = fmt.Sscanf(key, format, &id); return id })
	case StructKeys:
		return open(s, client, func(k structKey) string { return k.region + "/" + strconv.Itoa(k.id) },
			func(id int) structKey { return structKey{"north", id} },
			func(key structKey) int { return key.id })
	}
	same := func(id int) int { return id }
	return open(s, client, nil, same, same)
}

func open[K comparable](s Spec, client *redis.Client, name func(K) string, key func(int) K, id func(K) int) (anyCache, error) {
	c := &cache[K]{db: s.Database, key: key}
	o := tiered.Options[K, row]{
		Name: s.Name, Redis: client, Key: name, MaxStaleness: s.MaxStaleness, NotFoundTTL: never,
		Load: func(_ context.Context, key K) (row, error) {
			c.loads.Add(1)
			return s.Database.read(id(key))
		},
	}
	o.Values.CompressAbove, o.Remote.Partitions = s.CompressAbove, s.Partitions
	if s.Tagged {
		o.Values.Tags = func(_ K, r row) []string { return []string{tagOf(r.ID)} }
	}
	// A budget that ran out on a busy machine would add a load, and a sweep would
	// make up for a message that was not understood.
	o.Remote.ReadBudget, o.Remote.LeaseWait, o.Consistency.SweepInterval = 20*time.Second, 20*time.Second, never

	var err error
	c.Cache, err = tiered.New(o)
	return c, err
}

func (c *cache[K]) do(ctx context.Context, req Request) (reply Reply, err error) {
	key, next := c.key(req.ID), row{req.ID, req.Text}
	write := func() error { return c.db.Write(req.ID, req.Text) }
	switch req.Op {
	case Open, Status:
	case Lookup:
		var result tiered.Result[row]
		if result, err = c.Lookup(ctx, key); errors.Is(err, tiered.ErrNotFound) {
			reply.NotFound, err = true, nil
		}
		reply.Text, reply.Source = result.Value.Text, result.Source.String()
	case Inspect:
		var found []tiered.Inspection[K, row]
		if found, err = c.Inspect(ctx, key); err == nil {
			reply.InLocal, reply.InRedis = found[0].Local.Cached, found[0].Redis.Cached
		}
	case Update:
		_, err = c.Update(ctx, key, func(context.Context) (row, error) { return next, write() })
	case Delete:
		err = c.Delete(ctx, key, func(context.Context) error { return c.db.remove(req.ID) })
	case Set:
		err = errors.Join(write(), c.Set(ctx, key, next))
	case Invalidate:
		err = errors.Join(write(), c.Invalidate(ctx, key))
	case InvalidateTags:
		err = errors.Join(write(), c.InvalidateTags(ctx, tagOf(req.ID)))
	case Clear:
		err = errors.Join(write(), c.Clear(ctx))
	default:
		err = fmt.Errorf("no operation is called %q", req.Op)
	}
	stats := c.Stats()
	reply.Degraded, reply.Deferred = c.Health().Degraded, stats.DeferredNow > 0
	reply.Loads, reply.Garbled = c.loads.Load(), stats.DamagedValues+stats.BadMessages
	return reply, err
}
