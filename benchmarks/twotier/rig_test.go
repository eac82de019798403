package twotier

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/internal/testserver"
)

var (
	rounds = flag.Int("rounds", 5, "how often each contender is measured")
	only   = flag.String("only", "", "measure only the contenders whose names match this `regexp`")
)

// readBudget is the longest with which tiered reads as it does by default. A
// read that outlasts it goes to the database, and fails the measurement.
const readBudget = 250 * time.Millisecond

// A rig is a Redis server, a database and the settings of a run.
type rig struct {
	tb     testing.TB
	server *testserver.Server
	loads  atomic.Int64
	out    io.Writer

	rounds       int
	shrink       int           // divides the amount of work
	maxStaleness time.Duration // zero for the default
	readBudget   time.Duration
}

// bench runs a scenario once, however short it is.
func bench(b *testing.B, scenario func(*rig)) {
	if b.N > 1 {
		return
	}
	if *rounds < 1 {
		b.Fatalf("-rounds must be at least 1, not %d", *rounds)
	}
	scenario(&rig{tb: b, server: testserver.Start(b), out: os.Stdout, rounds: *rounds, shrink: 1, readBudget: readBudget})
	b.ReportMetric(0, "ns/op") // the tables hold the results
}

func (r *rig) bound() time.Duration { return cmp.Or(r.maxStaleness, time.Second) }

func (r *rig) check(err error) {
	r.tb.Helper()
	if err != nil {
		r.tb.Fatal(err)
	}
}

func (r *rig) print(t *report.Table) { fmt.Fprintf(r.out, "\n%s\n", t.Markdown()) }

// A caller is the kind of context that calls get. A request's can be cancelled,
// which costs a cache that honours it more.
type caller string

const (
	background  caller = "background"
	cancellable caller = "cancellable"
)

var callers = []caller{background, cancellable}

func (c caller) context() (context.Context, context.CancelFunc) {
	if c == background {
		return context.Background(), func() {}
	}
	return context.WithCancel(context.Background())
}

// keysFor returns n keys that no other contender uses.
func keysFor(c contender, n int) []string {
	prefix := strconv.Itoa(slices.IndexFunc(contenders, func(o contender) bool { return o.name == c.name })+1) + ":"
	keys := make([]string, n)
	for i := range keys {
		keys[i] = prefix + strconv.Itoa(1e6+i)
	}
	return keys
}

// spread runs op for 0 to n-1, dealt out evenly to goroutines that each have their own context.
func (r *rig) spread(goroutines int, with caller, n int, op func(ctx context.Context, i int) error) {
	r.tb.Helper()
	var group errgroup.Group
	for g := range goroutines {
		group.Go(func() error {
			ctx, cancel := with.context()
			defer cancel()
			for i, end := g*n/goroutines, (g+1)*n/goroutines; i < end; i++ {
				if err := op(ctx, i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	r.check(group.Wait())
}

// A cost is what one operation took. Trips counts the times that Redis read
// from a socket, which is once for a command or a small pipeline.
type cost struct{ nanos, cpuNanos, allocs, trips, redisNanos float64 }

// measure returns the cost of each of the n operations that run makes.
func (r *rig) measure(n int, run func()) cost {
	runtime.GC()
	var before, after runtime.MemStats
	trips, cpu := r.redisWork()
	runtime.ReadMemStats(&before)
	start, used := time.Now(), r.cpuNanos()
	run()
	took, used := time.Since(start), r.cpuNanos()-used
	runtime.ReadMemStats(&after)
	tripsAfter, cpuAfter := r.redisWork()
	each := 1 / float64(n)
	return cost{
		nanos: float64(took) * each, cpuNanos: used * each, allocs: float64(after.Mallocs-before.Mallocs) * each,
		trips: (tripsAfter - trips - 1) * each, redisNanos: (cpuAfter - cpu) * each,
	}
}

// redisWork returns the server's socket reads, this call's included, and its CPU time in nanoseconds.
func (r *rig) redisWork() (trips, cpu float64) {
	info, err := r.server.Do("INFO", "stats", "cpu").Text()
	r.check(err)
	return r.infoField(info, "total_reads_processed"), 1e9 * (r.infoField(info, "used_cpu_user") + r.infoField(info, "used_cpu_sys"))
}

// infoField returns a number from the reply of INFO.
func (r *rig) infoField(info, name string) float64 {
	_, rest, _ := strings.Cut(info, "\n"+name+":")
	text, _, _ := strings.Cut(rest, "\r")
	v, err := strconv.ParseFloat(text, 64)
	r.check(err)
	return v
}

// pick returns the contenders that -only names.
func (r *rig) pick(all ...contender) []contender {
	pattern, err := regexp.Compile(*only)
	r.check(err)
	return slices.DeleteFunc(slices.Clone(all), func(c contender) bool { return !pattern.MatchString(c.name) })
}

// medians measures n things in turn, each round starting with another, so that
// a slow spell of the machine hits all alike.
func (r *rig) medians(n int, measure func(i int) cost) []cost {
	all := make([][]cost, n)
	for round := range r.rounds {
		for turn := range n {
			i := (round + turn) % n
			all[i] = append(all[i], measure(i))
		}
	}
	medians := make([]cost, n)
	for i, costs := range all {
		slices.SortFunc(costs, func(a, b cost) int { return cmp.Compare(a.nanos, b.nanos) })
		medians[i] = costs[len(costs)/2]
	}
	return medians
}

// betterPeer returns the time of the fastest peer in a league, or NaN if none ran.
func betterPeer(field []contender, costs []cost, league string) float64 {
	best := math.NaN()
	for i, c := range field {
		if c.peer && c.league == league && (math.IsNaN(best) || costs[i].nanos < best) {
			best = costs[i].nanos
		}
	}
	return best
}

// timeOf returns the time of one contender, or NaN if it did not run.
func timeOf(field []contender, costs []cost, name string) float64 {
	if at := slices.IndexFunc(field, func(c contender) bool { return c.name == name }); at >= 0 {
		return costs[at].nanos
	}
	return math.NaN()
}
