package tiered_test

import (
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

const (
	patience = 30 * time.Second
	poll     = 5 * time.Millisecond
)

type (
	options = tiered.Options[int, string]
	cache   = tiered.Cache[int, string]
)

var errDatabase = errors.New("the database is down")

// A database is rows, and a record of the loads made of them.
type database struct {
	loads, batches atomic.Int64

	mu   sync.Mutex
	rows map[int]string
	err  error
	gate *gate
}

// A gate holds a load after it has read its row.
type gate struct{ reached, open chan struct{} }

func newDatabase() *database {
	return &database{rows: map[int]string{1: "one", 2: "two", 3: "three"}}
}

func (db *database) with(fn func()) {
	db.mu.Lock()
	defer db.mu.Unlock()
	fn()
}

func (db *database) set(id int, v string) { db.with(func() { db.rows[id] = v }) }
func (db *database) remove(id int)        { db.with(func() { delete(db.rows, id) }) }
func (db *database) fail(err error)       { db.with(func() { db.err = err }) }

// holdNext makes the next load wait, with the row that it read, until the gate opens.
func (db *database) holdNext() *gate {
	g := &gate{make(chan struct{}), make(chan struct{})}
	db.with(func() { db.gate = g })
	return g
}

func (db *database) read(ctx context.Context, ids ...int) (map[int]string, error) {
	found := map[int]string{}
	var g *gate
	var err error
	db.with(func() {
		for _, id := range ids {
			if v, ok := db.rows[id]; ok {
				found[id] = v
			}
		}
		g, db.gate, err = db.gate, nil, db.err
	})
	if g != nil {
		close(g.reached)
		select {
		case <-g.open:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return found, err
}

func (db *database) load(ctx context.Context, id int) (string, error) {
	db.loads.Add(1)
	found, err := db.read(ctx, id)
	if _, ok := found[id]; !ok && err == nil {
		err = tiered.ErrNotFound
	}
	return found[id], err
}

func (db *database) loadMany(ctx context.Context, ids []int) (map[int]string, error) {
	db.batches.Add(1)
	return db.read(ctx, ids...)
}

func (db *database) keys(context.Context) iter.Seq2[int, error] {
	return func(yield func(int, error) bool) {
		var ids []int
		db.with(func() { ids = slices.Collect(maps.Keys(db.rows)) })
		for _, id := range ids {
			if !yield(id, nil) {
				return
			}
		}
	}
}

// writes returns an Update function that sets a row.
func (db *database) writes(id int, v string) func(context.Context) (string, error) {
	return func(context.Context) (string, error) {
		db.set(id, v)
		return v, nil
	}
}

// open returns a cache that is closed with the test, and trusts Redis if it has
// one. Budgets are long, so that a busy machine does not look like an outage.
func open[K comparable, V any](t *testing.T, o tiered.Options[K, V]) *tiered.Cache[K, V] {
	t.Helper()
	if o.Name == "" {
		o.Name = "test"
	}
	if o.Redis != nil && o.Remote.ReadBudget == 0 {
		o.Remote.ReadBudget = patience
	}
	c, err := tiered.New(o)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	if o.Redis != nil {
		awaitHealth(t, c)
	}
	return c
}

func awaitHealth[K comparable, V any](t *testing.T, c *tiered.Cache[K, V]) {
	t.Helper()
	require.Eventually(t, func() bool { return !c.Health().Degraded }, patience, poll)
}

// alone returns a cache without Redis, which can run on a synctest bubble's clock.
func (db *database) alone(t *testing.T, tweaks ...func(*options)) *cache {
	t.Helper()
	o := options{Load: db.load}
	for _, tweak := range tweaks {
		tweak(&o)
	}
	return open(t, o)
}

// A site is a database and a Redis for nodes to share.
type site struct {
	*database
	redis *miniredis.Miniredis
}

func newSite(t *testing.T) site {
	t.Parallel()
	return site{newDatabase(), miniredis.RunT(t)}
}

func (s site) client(t *testing.T) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: s.redis.Addr()})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// node returns a cache whose bound is long, so that whatever happens within a
// test is the work of messages and not of time.
func (s site) node(t *testing.T, tweaks ...func(*options)) *cache {
	t.Helper()
	return s.alone(t, append([]func(*options){func(o *options) {
		o.Redis, o.MaxStaleness, o.Remote.LeaseWait = s.client(t), 10*time.Minute, patience
	}}, tweaks...)...)
}

// brisk gives a node the default bound, and so frequent heartbeats.
func brisk(o *options) { o.MaxStaleness = time.Second }

// bothWays runs a test on a cache without Redis and on one with it.
func bothWays(t *testing.T, test func(t *testing.T, db *database, open func(...func(*options)) *cache)) {
	t.Run("alone", func(t *testing.T) {
		db := newDatabase()
		test(t, db, func(tweaks ...func(*options)) *cache { return db.alone(t, tweaks...) })
	})
	t.Run("redis", func(t *testing.T) {
		s := newSite(t)
		test(t, s.database, func(tweaks ...func(*options)) *cache { return s.node(t, tweaks...) })
	})
}

// expect reads a key, and requires its value and source.
func expect(t *testing.T, c *cache, id int, want string, from tiered.Source, opts ...tiered.ReadOption) {
	t.Helper()
	r, err := c.Lookup(t.Context(), id, opts...)
	require.NoError(t, err)
	require.Equal(t, want, r.Value)
	require.Equal(t, from.String(), r.Source.String())
}

func awaitValue(t *testing.T, c *cache, id int, want string) {
	t.Helper()
	require.Eventually(t, func() bool {
		v, _ := c.Get(t.Context(), id)
		return v == want
	}, patience, poll)
}

func awaitMessages(t *testing.T, c *cache, n uint64) {
	t.Helper()
	require.Eventually(t, func() bool { return c.Stats().Messages >= n }, patience, poll)
}

type answer struct {
	value string
	err   error
}

func getAsync(ctx context.Context, c *cache, id int) <-chan answer {
	done := make(chan answer, 1)
	go func() {
		v, err := c.Get(ctx, id)
		done <- answer{v, err}
	}()
	return done
}
