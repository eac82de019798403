package twotier

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/twotier/product"
)

const (
	// smallTier is the local tier's size here, so that reads also pay for eviction.
	smallTier = 1000

	crowd     = 64
	batchKeys = 100

	// warmKeys are read before the clock starts, to open connections and load scripts.
	warmKeys = 256
)

// A scenario is an operation that reaches Redis. Each round opens a new node
// and uses each key once, so the local tier never answers.
type scenario struct {
	title     string
	ops       int // in a round with one caller; a crowd makes four times as many
	keysPerOp int
	cold      bool // Redis starts empty, and every operation loads
	op        func(n node) func(ctx context.Context, keys []string) error
}

func readOne(n node) func(context.Context, []string) error {
	return func(ctx context.Context, keys []string) error { return n.read(ctx, keys[0]) }
}

var (
	redisHit = scenario{"Redis hit", 1500, 1, false, readOne}
	coldMiss = scenario{"Cold miss", 1000, 1, true, readOne}

	set = scenario{"Set", 1000, 1, false, func(n node) func(context.Context, []string) error {
		if n.set == nil {
			return nil
		}
		return func(ctx context.Context, keys []string) error { return n.set(ctx, keys[0], product.New(idOf(keys[0]))) }
	}}

	invalidate = scenario{"Invalidate", 1000, 1, false, func(n node) func(context.Context, []string) error {
		return func(ctx context.Context, keys []string) error { return n.invalidate(ctx, keys[0]) }
	}}

	getMany = scenario{"GetMany of 100 from Redis", 100, batchKeys, false, func(n node) func(context.Context, []string) error {
		return func(ctx context.Context, keys []string) error {
			found, err := n.getMany(ctx, keys)
			if err == nil && found != len(keys) {
				return fmt.Errorf("a batch found %d of %d keys", found, len(keys))
			}
			return err
		}
	}}
)

func BenchmarkRedisHit(b *testing.B)   { redisHit.bench(b, 1, crowd) }
func BenchmarkColdMiss(b *testing.B)   { coldMiss.bench(b, 1, crowd) }
func BenchmarkSet(b *testing.B)        { set.bench(b, 1) }
func BenchmarkInvalidate(b *testing.B) { invalidate.bench(b, 1) }
func BenchmarkGetMany(b *testing.B)    { getMany.bench(b, 1) }

func (s scenario) bench(b *testing.B, goroutineCounts ...int) {
	for _, goroutines := range goroutineCounts {
		for _, with := range callers {
			b.Run(fmt.Sprintf("%d/%s", goroutines, with), func(b *testing.B) {
				bench(b, func(r *rig) { s.run(r, goroutines, with) })
			})
		}
	}
}

// redisCacheIn names go-redis/cache in each league.
var redisCacheIn = map[string]string{"default": "go-redis/cache", "cbor": "go-redis/cache, CBOR"}

func (s scenario) run(r *rig, goroutines int, with caller) {
	ops := max(s.ops/r.shrink, 1)
	if goroutines > 1 {
		ops *= 4
	}
	all := append(slices.Clone(contenders), bare)
	if s.title == invalidate.title {
		all = append(all, bareScript)
	}
	field := slices.DeleteFunc(r.pick(all...), func(c contender) bool {
		n := c.open(r, smallTier)
		defer n.close()
		return s.op(n) == nil
	})
	filled := make([]bool, len(field))
	costs := r.medians(len(field), func(i int) cost {
		keys := keysFor(field[i], warmKeys+(ops+1)*s.keysPerOp)
		if s.cold {
			r.server.Do("FLUSHALL")
		} else if !filled[i] {
			r.open(field[i], keys).close()
			filled[i] = s.title != invalidate.title
		}
		n := r.open(field[i], keys[:warmKeys])
		defer n.close()
		op, batches := s.op(n), slices.Collect(slices.Chunk(keys[warmKeys:], s.keysPerOp))
		r.check(op(context.Background(), batches[ops]))

		loads, wantLoads := r.loads.Load(), 0
		spent := r.measure(ops, func() {
			r.spread(goroutines, with, ops, func(ctx context.Context, i int) error { return op(ctx, batches[i]) })
		})
		if s.cold {
			wantLoads = ops
		}
		r.expectLoads(loads, wantLoads)
		return spent
	})

	t := &report.Table{
		Title: fmt.Sprintf("%s: %d at a time, %s context", s.title, goroutines, with), Decimals: 2,
		Columns: []string{"µs", "this ÷ better peer", "this ÷ go-redis/cache", "round trips", "own CPU µs", "Redis CPU µs", "allocations"},
	}
	for i, c := range field {
		own := costs[i]
		t.Add(c.name, own.nanos/1e3, own.nanos/betterPeer(field, costs, c.league), own.nanos/timeOf(field, costs, redisCacheIn[c.league]),
			own.trips, own.cpuNanos/1e3, own.redisNanos/1e3, own.allocs)
	}
	r.print(t)
}

// open returns a new node that has read keys, which Redis then holds.
func (r *rig) open(c contender, keys []string) node {
	n := c.open(r, smallTier)
	r.spread(crowd, background, len(keys), func(ctx context.Context, i int) error { return n.read(ctx, keys[i]) })
	return n
}

// expectLoads fails a measurement that was not of what it claims.
func (r *rig) expectLoads(before int64, want int) {
	r.tb.Helper()
	if got := r.loads.Load() - before; got != int64(want) {
		r.tb.Fatalf("%d loads, want %d", got, want)
	}
}
