package following

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
)

func BenchmarkBacklog(b *testing.B) { bench(b, (*rig).backlog) }

// backlog changes rows as fast as the database can while no node follows. It then
// times the nodes from the call of Start until each one's watermark is past the last commit.
func (r *rig) backlog() {
	f := r.newFleet(tiered.Observer{})
	defer f.close()
	t := &report.Table{Title: "A backlog on " + r.name, Corner: "rows in a transaction", Decimals: 1,
		Columns: []string{"thousand rows", "written, thousand/s", "caught up, thousand/s", "caught up ÷ written", "Clears"}}
	for _, run := range []struct{ size, rows int }{{1, tableRows / 2 / r.shrink}, {100, tableRows / r.shrink}} {
		f.checkSample(run.rows)
		f.unfollow()
		writing := r.timeWrites(run.rows, run.size)
		start := time.Now()
		f.follow()
		f.awaitWatermark(time.Now())
		following := time.Since(start)
		f.checkSample(run.rows)

		clears := f.total(func(s follow.Stats) uint64 { return s.Clears })
		if clears == 0 {
			require.GreaterOrEqual(r.tb, f.total(func(s follow.Stats) uint64 { return s.Invalidations }), uint64(run.rows))
		}
		thousands := float64(run.rows) / 1e3
		t.Add(fmt.Sprint(run.size), thousands, thousands/writing.Seconds(), thousands/following.Seconds(), writing.Seconds()/following.Seconds(), float64(clears))
	}
	r.print(t)
}

// timeWrites changes each of the first rows once, in transactions of one size.
func (r *rig) timeWrites(rows, size int) time.Duration {
	var writing errgroup.Group
	start := time.Now()
	for w := range writers {
		writing.Go(func() (err error) {
			for first := w * size; first < rows && err == nil; first += writers * size {
				err = raisePrices(r.db, first, size)
			}
			return err
		})
	}
	require.NoError(r.tb, writing.Wait())
	return time.Since(start)
}
