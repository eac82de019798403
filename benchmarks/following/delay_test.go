package following

import (
	"math"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/tiered"
)

func BenchmarkDelay(b *testing.B) { bench(b, (*rig).delay) }

// A journey is one transaction's way to the nodes.
type journey struct {
	sent, committed time.Time // as the writer sees them

	mu      sync.Mutex
	nodes   int
	arrived time.Time // at the last node
}

// delay sends 1,000 transactions a second, each for a row of its own. It times each
// from just before it is sent, and so before its commit, until the last node has applied it.
func (r *rig) delay() {
	const gap = time.Millisecond
	journeys := make([]journey, 10_000/r.shrink)
	f := r.newFleet(tiered.Observer{Event: func(e tiered.Event) {
		if id, err := strconv.Atoi(e.Key); err == nil && e.Kind == tiered.EventMessage {
			j := &journeys[id]
			j.mu.Lock()
			defer j.mu.Unlock()
			if j.nodes++; j.nodes <= nodeCount {
				j.arrived = time.Now()
			}
		}
	}})
	defer f.close()
	f.checkSample(len(journeys))

	var writing errgroup.Group
	start := time.Now()
	for w := range writers {
		writing.Go(func() error {
			for id := w; id < len(journeys); id += writers {
				time.Sleep(time.Until(start.Add(time.Duration(id) * gap)))
				journeys[id].sent = time.Now()
				if err := raisePrices(r.db, id, 1); err != nil {
					return err
				}
				journeys[id].committed = time.Now()
			}
			return nil
		})
	}
	require.NoError(r.tb, writing.Wait())
	rate := float64(len(journeys)) / time.Since(start).Seconds()
	f.awaitWatermark(time.Now())
	f.checkSample(len(journeys))

	var delays, commits []time.Duration
	for id := range journeys {
		j := &journeys[id]
		j.mu.Lock()
		if j.nodes >= nodeCount {
			delays, commits = append(delays, j.arrived.Sub(j.sent)), append(commits, j.committed.Sub(j.sent))
		}
		j.mu.Unlock()
	}
	t := &report.Table{Title: "From a transaction to every node, ms", Decimals: 1,
		Columns: []string{"transactions/s", "p50", "p99", "p99.9", "slowest", "the transaction alone, p99", "not timed"}}
	// On a starved machine a node can miss a message, and learn of the change in another way.
	t.Add(r.name, rate, millis(delays, 0.5), millis(delays, 0.99), millis(delays, 0.999), millis(delays, 1), millis(commits, 0.99),
		float64(len(journeys)-len(delays)))
	r.print(t)
}

func millis(times []time.Duration, share float64) float64 {
	if len(times) == 0 {
		return math.NaN()
	}
	slices.Sort(times)
	return 1e3 * times[int(share*float64(len(times)-1))].Seconds()
}
