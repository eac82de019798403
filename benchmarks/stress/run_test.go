package stress

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/internal/testserver"
)

// readTimeout counts from when a read was due. One that outlasts it has failed.
const readTimeout = 10 * time.Second

// A run is one contender in one scenario: its Redis, its database and its score.
type run struct {
	contender
	tb     testing.TB
	server *testserver.Server
	shrink int // divides the durations and the sizes

	connectTime time.Duration
	loadTime    atomic.Int64 // a Duration
	padding     string       // follows the key in each value

	loads atomic.Int64 // keys, since the last reset

	mu        sync.Mutex
	latencies []time.Duration
	failures  int
}

func (r *run) check(err error) {
	r.tb.Helper()
	if err != nil {
		r.tb.Fatal(err)
	}
}

func (r *run) scaled(d time.Duration) time.Duration { return d / time.Duration(r.shrink) }

func (r *run) nodes(n int) []node {
	nodes := make([]node, n)
	for i := range nodes {
		nodes[i] = r.open(r)
	}
	return nodes
}

func (r *run) load(ctx context.Context, key string) (string, error) {
	rows, err := r.loadMany(ctx, []string{key})
	return rows[key], err
}

func (r *run) loadMany(_ context.Context, keys []string) (map[string]string, error) {
	r.loads.Add(int64(len(keys)))
	time.Sleep(time.Duration(r.loadTime.Load()))
	rows := make(map[string]string, len(keys))
	for _, key := range keys {
		rows[key] = key + " " + r.padding
	}
	return rows, nil
}

func makeKeys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = strconv.Itoa(i)
	}
	return keys
}

// warm has each node read every key, one node after another. Nothing of it is scored.
func (r *run) warm(nodes []node, keys []string) {
	for _, n := range nodes {
		var readers errgroup.Group
		readers.SetLimit(8)
		for _, key := range keys {
			readers.Go(func() error {
				_, err := n.get(context.Background(), key)
				return err
			})
		}
		r.check(readers.Wait())
	}
	r.loads.Store(0)
}

// read scores one read, whose latency counts from when it was due.
func (r *run) read(n node, key string, due time.Time) {
	ctx, cancel := context.WithDeadline(context.Background(), due.Add(readTimeout))
	defer cancel()
	v, err := n.get(ctx, key)
	if err == nil && (len(v) != len(key)+1+len(r.padding) || !strings.HasPrefix(v, key+" ")) {
		r.tb.Errorf("%s gave %.20q for key %s", r.name, v, key)
	}
	r.score(time.Since(due), err)
}

func (r *run) score(latency time.Duration, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.latencies = append(r.latencies, latency); err != nil {
		r.failures++
	}
}

// every calls fn on a goroutine of its own after each interval, whether or not the
// earlier calls have returned. It returns when all have.
func every(interval, length time.Duration, fn func(i int, due time.Time)) {
	var calls sync.WaitGroup
	start := time.Now()
	for i := range int(length / interval) {
		due := start.Add(time.Duration(i) * interval)
		time.Sleep(time.Until(due))
		calls.Go(func() { fn(i, due) })
	}
	calls.Wait()
}

// meanwhile runs fn in the background, and returns a function that waits for it.
func meanwhile(fn func()) (wait func()) {
	var running sync.WaitGroup
	running.Go(fn)
	return running.Wait
}

var columns = []string{"reads", "failed", "loads", "p50, ms", "p99, ms"}

// figures returns a value for each of the columns.
func (r *run) figures() []float64 {
	slices.Sort(r.latencies)
	percentile := func(p int) float64 {
		return float64(r.latencies[len(r.latencies)*p/100]) / float64(time.Millisecond)
	}
	return []float64{float64(len(r.latencies)), float64(r.failures), float64(r.loads.Load()), percentile(50), percentile(99)}
}
