package following

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
)

const (
	nodeCount = 3
	tableRows = 100_000
	patience  = 2 * time.Minute
)

// A rig is a database with a table of products, and a Redis.
type rig struct {
	tb     testing.TB
	name   string
	db     *sql.DB
	source func() follow.Source
	redis  *testserver.Server
	out    io.Writer
	shrink int // divides the amount of work
}

func newRig(tb testing.TB, k kind, out io.Writer, shrink int) *rig {
	r := &rig{tb: tb, name: k.name, redis: testserver.Start(tb), out: out, shrink: shrink}
	r.db, r.source = k.start(tb)
	createProducts(tb, r.db, tableRows/shrink)
	return r
}

// bench runs a scenario once on each kind of database, however short it is.
func bench(b *testing.B, scenario func(*rig)) {
	for _, k := range kinds() {
		b.Run(k.name, func(b *testing.B) {
			if b.N == 1 {
				scenario(newRig(b, k, os.Stdout, 1))
			}
			b.ReportMetric(0, "ns/op") // the tables hold the results
		})
	}
}

// The scenarios check that each change reached each node. This runs them briefly.
func TestEveryScenarioMeasuresWhatItClaims(t *testing.T) {
	for _, k := range kinds() {
		t.Run(k.name, func(t *testing.T) {
			t.Parallel()
			var out strings.Builder
			r := newRig(t, k, &out, 100)
			r.delay()
			r.backlog()
			require.Equal(t, 2, strings.Count(out.String(), k.name), out.String())
			require.NotContains(t, out.String(), "NaN")
		})
	}
}

func (r *rig) print(t *report.Table) { fmt.Fprintf(r.out, "\n%s\n", t.Markdown()) }

func (r *rig) price(ctx context.Context, id int64) (price int64, err error) {
	err = r.db.QueryRowContext(ctx, fmt.Sprintf("SELECT price FROM products WHERE id = %d", id)).Scan(&price)
	return price, err
}

// A fleet is the nodes of one service, each with its own Redis client.
type fleet struct {
	*rig
	caches    []*tiered.Cache[int64, int64]
	followers []*follow.Follower
}

// newFleet's caches lack FromCommit, so a value that they drop was invalidated, and did not just lapse.
func (r *rig) newFleet(observer tiered.Observer) *fleet {
	f := &fleet{rig: r}
	for range nodeCount {
		cache, err := tiered.New(tiered.Options[int64, int64]{
			Name: "price", Redis: r.redis.Client(), Load: r.price, Observers: []tiered.Observer{observer},
		})
		require.NoError(r.tb, err)
		f.caches = append(f.caches, cache)
	}
	f.follow()
	f.awaitWatermark(time.Now())
	return f
}

func (f *fleet) follow() {
	f.followers = make([]*follow.Follower, nodeCount)
	started := make(chan error)
	for i, cache := range f.caches {
		go func() {
			var err error
			f.followers[i], err = follow.Start(f.tb.Context(), follow.Options{
				Name: "shop", Source: f.source(), Tables: follow.Tables{"products": {follow.Key(cache, "id")}},
			})
			started <- err
		}()
	}
	for range nodeCount {
		require.NoError(f.tb, <-started)
	}
}

func (f *fleet) unfollow() {
	for _, follower := range f.followers {
		follower.Close()
	}
}

func (f *fleet) close() {
	f.unfollow()
	for _, cache := range f.caches {
		_ = cache.Close()
	}
}

// awaitWatermark waits until every node knows that the commits before a time have been invalidated.
// The time must be later than Start, from which the lag counts until there is a watermark.
func (f *fleet) awaitWatermark(past time.Time) {
	for _, cache := range f.caches {
		require.Eventually(f.tb, func() bool {
			return !cache.Health().Degraded && time.Now().Add(-cache.Stats().FollowLag).After(past)
		}, patience, 5*time.Millisecond)
	}
}

func (f *fleet) total(count func(follow.Stats) uint64) (sum uint64) {
	for _, follower := range f.followers {
		sum += count(follower.Stats())
	}
	return sum
}

// checkSample has every node read some of the first rows, and waits until it gives the database's prices.
func (f *fleet) checkSample(rows int) {
	const sample = 50
	for id := int64(0); id < int64(rows); id += int64(max(1, rows/sample)) {
		want, err := f.price(f.tb.Context(), id)
		require.NoError(f.tb, err)
		for _, cache := range f.caches {
			require.Eventually(f.tb, func() bool {
				got, err := cache.Get(f.tb.Context(), id)
				return err == nil && got == want
			}, patience, time.Millisecond, "row %d", id)
		}
	}
}
