package transactions

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

type (
	node    = tiered.Cache[int64, Product]
	options = tiered.Options[int64, Product]
)

var errChangedMind = errors.New("the customer changed their mind")

// A place is where a site's rows and cached values are.
type place struct {
	Driver, Addr, Schema string
	Redis                string
}

// A site is one test's table and Redis, and the nodes that use them.
type site struct {
	place
	driver
	t     *testing.T
	db    store
	redis *testserver.Server
	nodes []*node
}

var schemas atomic.Int64

func newSite(t *testing.T, driverName, addr string) *site {
	s := &site{t: t, driver: drivers[driverName], redis: testserver.Start(t)}
	s.place = place{driverName, addr, fmt.Sprint("site", schemas.Add(1)), s.redis.Addr}
	admin, err := s.open(addr, "")
	require.NoError(t, err)
	defer admin.close()
	require.NoError(t, admin.exec(t.Context(), "CREATE SCHEMA "+s.Schema))

	s.db = s.connect(addr)
	require.NoError(t, s.db.exec(t.Context(), createTable))
	require.NoError(t, insertRows(t.Context(), s.db, span(1, rowCount)...))
	return s
}

func (s *site) connect(addr string) store {
	db, err := s.open(addr, s.Schema)
	require.NoError(s.t, err)
	s.t.Cleanup(db.close)
	return db
}

// cacheOptions are the defaults, but for the time limits that a busy machine
// could exceed. A write that ran out of budget would be deferred, and the bound
// would not count from its return.
func cacheOptions(d driver, db store, client redis.UniversalClient) options {
	return options{
		Name: "product", Redis: client, Load: db.Product, NotFound: d.noRows,
		LoadMany: func(ctx context.Context, ids []int64) (map[int64]Product, error) { return selectRows(ctx, db, ids) },
		Values:   tiered.ValueOptions[int64, Product]{Tags: func(_ int64, p Product) []string { return []string{p.Category} }},
		Loader:   tiered.LoaderOptions[int64, Product]{Timeout: patience},
		Remote:   tiered.RemoteOptions{ReadBudget: 20 * time.Second, WriteBudget: 20 * time.Second},
	}
}

// lastingMarks keeps a mark from expiring while a test runs.
func lastingMarks(o *options) { o.Consistency.UpdateTimeout = forever }

// start adds two nodes, each with a Redis client of its own.
func (s *site) start(changes ...func(*options)) (a, b *node) {
	return s.startOne(changes...), s.startOne(changes...)
}

func (s *site) startOne(changes ...func(*options)) *node {
	o := cacheOptions(s.driver, s.db, s.redis.Client())
	for _, change := range changes {
		change(&o)
	}
	return s.add(tiered.New(o))
}

func (s *site) add(n *node, err error) *node {
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = n.Close() })
	s.nodes = append(s.nodes, n)
	s.awaitHealth()
	return n
}

// awaitHealth waits until every node trusts Redis and has told it of all writes.
func (s *site) awaitHealth() {
	s.t.Helper()
	for _, n := range s.nodes {
		eventually(s.t, "a healthy node", func() bool { return !n.Health().Degraded && n.Stats().DeferredNow == 0 })
	}
}

// sell takes one from the stock of each product, and tells a node.
func (s *site) sell(ctx context.Context, n *node, ids ...int64) {
	s.t.Helper()
	require.NoError(s.t, takeOne(ctx, s.db, ids...))
	require.NoError(s.t, n.Invalidate(ctx, ids...))
}

// update is sell for one product, through Update.
func (s *site) update(ctx context.Context, n *node, id int64) (Product, error) {
	return n.Update(ctx, id, func(ctx context.Context) (Product, error) {
		if err := takeOne(ctx, s.db, id); err != nil {
			return Product{}, err
		}
		return s.db.Product(ctx, id)
	})
}

// fill reads products until every node holds them for long.
func (s *site) fill(ids ...int64) {
	s.t.Helper()
	s.readUntil("lasting copies", ids, func(c tiered.Inspection[int64, Product]) bool {
		return c.Local.Cached && c.Local.TTL > 10*bound
	})
}

// readUntil reads products on each node until its copies of them all are as wanted.
func (s *site) readUntil(what string, ids []int64, wanted func(tiered.Inspection[int64, Product]) bool) {
	s.t.Helper()
	for _, n := range s.nodes {
		eventually(s.t, what, func() bool {
			_, err := n.GetMany(s.t.Context(), ids)
			require.NoError(s.t, err)
			copies, err := n.Inspect(s.t.Context(), ids...)
			return err == nil && !slices.ContainsFunc(copies, func(c tiered.Inspection[int64, Product]) bool { return !wanted(c) })
		})
	}
}

// requireStock reads products with Get, and requires that each has this stock.
func (s *site) requireStock(ctx context.Context, n *node, stock int64, ids ...int64) {
	s.t.Helper()
	for _, id := range ids {
		p, err := n.Get(ctx, id)
		require.NoError(s.t, err)
		require.Equal(s.t, stock, p.Stock, "the stock of product %d", id)
	}
}

// wrongAnswers reads products on every node, outside any transaction, and lists
// where they differ from what the database has committed. It also gives the
// nodes the chance to cache a row that is about to change.
func (s *site) wrongAnswers(ids ...int64) (wrong []string) {
	s.t.Helper()
	want, err := selectRows(s.t.Context(), s.db, ids)
	require.NoError(s.t, err)
	for i, n := range s.nodes {
		got, err := n.GetMany(s.t.Context(), ids)
		require.NoError(s.t, err)
		for _, id := range ids {
			if got[id] != want[id] && len(wrong) < 10 {
				wrong = append(wrong, fmt.Sprintf("node %d has %+v for %+v", i, got[id], want[id]))
			}
		}
	}
	return wrong
}

// readMeanwhile has every node read products that an open transaction has
// changed. They must get the committed rows. It first lets the transaction's
// messages arrive, so that the nodes load those rows anew and try to cache them.
func (s *site) readMeanwhile(ids ...int64) {
	s.t.Helper()
	time.Sleep(bound)
	require.Empty(s.t, s.wrongAnswers(ids...), "before the commit")
}

// requireSettled requires that products have this stock in the database and,
// once the bound has passed, on every node.
func (s *site) requireSettled(stock int64, ids ...int64) {
	s.t.Helper()
	rows, err := selectRows(s.t.Context(), s.db, ids)
	require.NoError(s.t, err)
	for _, id := range ids {
		require.Equal(s.t, stock, rows[id].Stock, "the database's stock of product %d", id)
	}
	time.Sleep(bound)
	require.Empty(s.t, s.wrongAnswers(ids...), "past the bound")
}
