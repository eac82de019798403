package tieredtest_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

func dial(t *testing.T, addr string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: addr})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// shops returns a node for each way in which a service can come by its client.
func shops(t *testing.T, server *tieredtest.Redis, db *Database) (all []*Shop) {
	type wrapped struct{ redis.UniversalClient }
	for _, client := range []redis.UniversalClient{
		server.Client(), wrapped{server.Client()}, dial(t, server.Addr()), dial(t, strings.Replace(server.Addr(), "127.0.0.1", "localhost", 1)),
	} {
		shop := NewShop(client, db)
		t.Cleanup(func() { _ = errors.Join(shop.prices.Close(), shop.stock.Close()) })
		all = append(all, shop)
	}
	return all
}

func requireOffer(t *testing.T, nodes []*Shop, stock int, queries int64) {
	t.Helper()
	before := nodes[0].db.queries.Load()
	for _, shop := range nodes {
		require.Equal(t, fmt.Sprintf("%d at $1", stock), shop.Offer(t.Context(), "kettle"))
	}
	require.Equal(t, queries, nodes[0].db.queries.Load()-before)
}

func TestEveryCacheOfAServiceFollowsWritesAndOutages(t *testing.T) {
	t.Parallel()
	server := tieredtest.NewRedis(t)
	nodes := shops(t, server, new(Database))
	for i, writer := range nodes {
		writer.Restock(t.Context(), "kettle", int64(2*i), 1)
		server.Settle()
		requireOffer(t, nodes, 2*i, 2)
		requireOffer(t, nodes, 2*i, 0)

		server.Stop()
		require.Error(t, server.Client().Ping(t.Context()).Err())
		writer.Restock(t.Context(), "kettle", int64(2*i+1), 1)
		server.Settle()
		requireOffer(t, nodes, 2*i+1, int64(2*len(nodes)))

		server.Start()
		requireOffer(t, nodes, 2*i+1, 2)
	}
}

// node returns a cache of one row, whose bound no test could wait for.
func node(t *testing.T, server *tieredtest.Redis, row *atomic.Int64, o options) *tiered.Cache[string, int64] {
	o.Name, o.Redis, o.MaxStaleness = "test", server.Client(), time.Hour
	if o.Load == nil {
		o.Load = func(context.Context, string) (int64, error) { return row.Load(), nil }
	}
	c, err := tiered.New(o)
	require.NoError(t, err)
	return c
}

func TestOutageNeverWaitsForTheBound(t *testing.T) {
	for name, o := range map[string]options{
		"objects": {}, "off the heap": {OffHeapBytes: 1 << 20, MaxEntries: 1}, "partitions": {Remote: tiered.RemoteOptions{Partitions: 3}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, row := tieredtest.NewRedis(t), new(atomic.Int64)
			a, b := node(t, server, row, o), node(t, server, row, o)
			keys := []string{"row", "x", "y", "z"}
			require.NoError(t, b.Warm(t.Context(), keys))

			server.Stop()
			row.Store(1)
			require.ErrorIs(t, a.Invalidate(t.Context(), keys...), tiered.ErrDeferred)
			expect(t, b, 0, tiered.SourceLocal)
			server.Settle()
			found, err := b.GetMany(t.Context(), keys)
			require.NoError(t, err)
			require.Equal(t, map[string]int64{"row": 1, "x": 1, "y": 1, "z": 1}, found)

			server.Start()
			require.Empty(t, append(a.Health().Problems, b.Health().Problems...))
			expect(t, a, 1, tiered.SourceDatabase)
			expect(t, b, 1, tiered.SourceRedis)
		})
	}
}

func TestValuesOutliveAnOutage(t *testing.T) {
	t.Parallel()
	server, down := tieredtest.NewRedis(t), new(atomic.Bool)
	c := node(t, server, nil, options{
		Loader: tiered.LoaderOptions[string, int64]{StaleOnError: 2 * time.Hour},
		Load: func(context.Context, string) (int64, error) {
			if down.Load() {
				return 0, errors.New("the database is down too")
			}
			return 7, nil
		},
	})
	expect(t, c, 7, tiered.SourceDatabase)
	down.Store(true)
	server.Stop()
	server.Settle()
	v, err := c.Get(t.Context(), "row")
	require.ErrorIs(t, err, tiered.ErrStale)
	require.EqualValues(t, 7, v)
	server.Start()
	expect(t, c, 7, tiered.SourceLocal)
}

func TestLoadFromBeforeASettleInAnOutageIsNotKept(t *testing.T) {
	t.Parallel()
	server, row := tieredtest.NewRedis(t), new(atomic.Int64)
	loading, release := make(chan struct{}), make(chan struct{})
	c := node(t, server, row, options{Load: func(context.Context, string) (int64, error) {
		v := row.Load()
		if v == 0 {
			close(loading)
			<-release
		}
		return v, nil
	}})
	server.Stop()
	var reader sync.WaitGroup
	reader.Go(func() { _, _ = c.Get(t.Context(), "row") })
	<-loading
	row.Store(1)
	server.Settle()
	close(release)
	reader.Wait()
	expect(t, c, 1, tiered.SourceDatabase)
}

func TestServiceCanStartInAnOutage(t *testing.T) {
	t.Parallel()
	server, row := tieredtest.NewRedis(t), new(atomic.Int64)
	server.Stop()
	a, b := node(t, server, row, options{}), node(t, server, row, options{})
	expect(t, a, 0, tiered.SourceDatabase)
	server.Start()
	expect(t, a, 0, tiered.SourceDatabase)
	expect(t, b, 0, tiered.SourceRedis)
}

// A hook runs before each pipeline of a client.
type hook func()

func (hook) DialHook(next redis.DialHook) redis.DialHook          { return next }
func (hook) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (h hook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		h()
		return next(ctx, cmds)
	}
}

func TestStallLongerThanTheBoundIsNoOutage(t *testing.T) {
	t.Parallel()
	var stall sync.RWMutex
	server, db := tieredtest.NewRedis(t), new(Database)
	client := server.Client()
	client.AddHook(hook(func() {
		stall.RLock()
		defer stall.RUnlock()
	}))
	stall.Lock()
	time.AfterFunc(700*time.Millisecond, stall.Unlock) // longer than New waits for another Redis
	nodes := []*Shop{NewShop(client, db)}
	db.price.Store(1)
	require.NoError(t, nodes[0].prices.Invalidate(t.Context(), "kettle"))
	requireOffer(t, nodes, 0, 2)

	stall.Lock()
	time.AfterFunc(1600*time.Millisecond, stall.Unlock)
	time.Sleep(1100 * time.Millisecond)
	requireOffer(t, nodes, 0, 0)
}

func TestSettleMakesUpForALostMessage(t *testing.T) {
	t.Parallel()
	server, row := tieredtest.NewRedis(t), new(atomic.Int64)
	c, client := node(t, server, row, options{}), server.Client()
	expect(t, c, 0, tiered.SourceDatabase)

	// This writer's messages go to a channel that nobody listens to.
	client.AddHook(rechannel{})
	writer, err := tiered.New(options{Name: "test", Redis: client, Load: func(context.Context, string) (int64, error) { return 0, nil }})
	require.NoError(t, err)
	row.Store(1)
	require.NoError(t, writer.Invalidate(t.Context(), "row"))
	server.Settle()
	require.Zero(t, c.Stats().Messages)
	expect(t, c, 1, tiered.SourceDatabase)
}

type rechannel struct{ hook }

func (rechannel) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		for _, cmd := range cmds {
			for i, arg := range cmd.Args() {
				if arg == "cache-update:test:" {
					cmd.Args()[i] = "elsewhere:"
				}
			}
		}
		return next(ctx, cmds)
	}
}

func TestSettleWithNoCacheFailsTheTest(t *testing.T) {
	r := recorder{t, make(chan string)}
	go func() {
		defer close(r.failure)
		tieredtest.NewRedis(r).Settle()
	}()
	require.Contains(t, <-r.failure, "no cache has connected")
}
