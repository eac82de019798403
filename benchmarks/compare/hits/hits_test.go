package hits

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

// A site is a Redis server, and a database whose products are known by keys of one type.
type site[K comparable] struct {
	b      *testing.B
	ctx    context.Context // of its reads
	server *testserver.Server
	keys   []K // by the product's id
	ids    map[K]int64
	loads  atomic.Int64
}

func newSite[K comparable](b *testing.B, products int, key func(int) K) *site[K] {
	s := &site[K]{b: b, ctx: context.Background(), server: testserver.Start(b), ids: map[K]int64{}}
	for id := range products {
		s.keys = append(s.keys, key(id))
		s.ids[key(id)] = int64(id)
	}
	return s
}

func stringKey(id int) string { return "1:" + strconv.Itoa(1e6+id) }
func intKey(id int) int64     { return int64(1e6 + id) }

// node returns a new cache that trusts Redis.
func (s *site[K]) node(capacity int) *tiered.Cache[K, product.Product] {
	c, err := tiered.New(tiered.Options[K, product.Product]{
		Name: "product", Redis: s.server.Client(), MaxEntries: capacity,
		Remote: tiered.RemoteOptions{ReadBudget: 250 * time.Millisecond}, // as in package twotier
		Load: func(_ context.Context, key K) (product.Product, error) {
			s.loads.Add(1)
			return product.New(s.ids[key]), nil
		},
	})
	require.NoError(s.b, err)
	s.b.Cleanup(func() { require.NoError(s.b, c.Close()) })
	require.Eventually(s.b, func() bool { return !c.Health().Degraded }, time.Minute, time.Millisecond)
	return c
}

// read makes n reads, going round the ids.
func (s *site[K]) read(c *tiered.Cache[K, product.Product], ids []int, n int) {
	ctx := s.ctx
	for i := 0; n > 0; i, n = i+1, n-1 {
		if i == len(ids) {
			i = 0
		}
		if p, err := c.Get(ctx, s.keys[ids[i]]); err != nil || p.ID != int64(ids[i]) {
			s.b.Fatalf("a read of product %d gave product %d and error %v", ids[i], p.ID, err)
		}
	}
}

// measure times b.N reads, none of which may load.
func (s *site[K]) measure(c *tiered.Cache[K, product.Product], ids []int) {
	loads := s.loads.Load()
	s.b.ResetTimer()
	s.read(c, ids, s.b.N)
	s.b.StopTimer()
	require.Equal(s.b, loads, s.loads.Load(), "reads went to the database; is the machine busy?")
}

func shuffled(n int) []int { return rand.New(rand.NewPCG(1, 2)).Perm(n) }

func BenchmarkLocalHitByString(b *testing.B) { localHit(b, stringKey, 0) }
func BenchmarkLocalHitByInt(b *testing.B)    { localHit(b, intKey, 0) }

// A hit looks through its context for a transaction or a load that it is part of.
func BenchmarkLocalHitInDeepContext(b *testing.B) { localHit(b, intKey, 5) }

type contextKey int

func localHit[K comparable](b *testing.B, key func(int) K, contextValues int) {
	const products = 1 << 12
	s, ids := newSite(b, products, key), shuffled(products)
	for i := range contextValues {
		s.ctx = context.WithValue(s.ctx, contextKey(i), i)
	}
	c := s.node(2 * products)
	require.NoError(b, c.Warm(b.Context(), s.keys))
	s.read(c, ids, 2*products)
	s.measure(c, ids)
}

// A new node reads each key once, into a local tier so small that it also evicts.
func BenchmarkRedisHit(b *testing.B) {
	const capacity = 1000 // as many reads come first, to open connections and fill the tier
	s, ids := newSite(b, capacity+b.N, stringKey), shuffled(capacity+b.N)
	writer := s.node(capacity)
	require.NoError(b, writer.Warm(b.Context(), s.keys))
	require.NoError(b, writer.Close())

	c := s.node(capacity)
	s.read(c, ids[:capacity], capacity)
	s.measure(c, ids[capacity:])
}
