package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/latency"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/loadtest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/server"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/staleness"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/tally"
)

// A loadPlan is a load test as its flags describe it.
type loadPlan struct {
	loadtest.Config
	shop      server.Config // started if there are no urls
	urls      []string
	tracePath string
	duration  time.Duration
	warm      int
	faults    []loadtest.Fault
	maxP99    time.Duration
	minLocal  float64

	warmGiven, minLocalGiven bool
}

func parseLoadPlan(c console, args []string) (p loadPlan, err error) {
	f := newFlags(c, "loadtest")
	f.fleet(&p.shop.Config, slog.LevelWarn)
	f.mode(&p.shop.Mode)
	f.token(&p.shop.Token)
	bounded(f, f.Float64Var, &p.Rate, "rate", 1000, 1, 500_000, "requests a second, over all nodes")
	bounded(f, f.Float64Var, &p.Writes, "writes", 5, 0, 500_000, "how many of those are price changes")
	bounded(f, f.Float64Var, &p.Sale, "sale", 0, 0, 500_000, "how many are purchases of one product, in a flash sale that also draws a fifth of the reads")
	bounded(f, f.DurationVar, &p.duration, "duration", 30*time.Second, time.Millisecond, time.Hour, "how long to measure; a trace runs once unless this is given")
	bounded(f, f.Float64Var, &p.Skew, "zipf", 1.2, 0, 10, "the skew of the keys' popularity; 0 is uniform")
	f.StringVar(&p.tracePath, "trace", "", "take the keys from this `file` in place of a Zipf distribution")
	column := f.column()
	bounded(f, f.IntVar, &p.warm, "warm", 300_000, 0, 100_000_000, "reads on each node before measuring; none with a trace or with no cache unless this is given")
	faults := f.String("faults", "", "`faults` to switch on in turn, between commas: freeze, stop, drop")
	bounded(f, f.DurationVar, &p.maxP99, "max-p99", 50*time.Millisecond, 0, time.Minute, "the requirement on the reads' p99; 0 for none")
	bounded(f, f.Float64Var, &p.minLocal, "min-l1", 95, 0, 100, "the requirement on the L1 hit rate, in percent; none with a trace, faults, a sale or a baseline unless this is given")
	if p.urls, err = f.parse(args); err != nil {
		return p, err
	}
	if *column != "" && p.tracePath == "" {
		return p, errors.New("-column needs -trace")
	}
	if p.Writes > p.Rate {
		return p, errors.New("-writes must not be above -rate")
	}
	if p.Writes+p.Sale > p.Rate {
		return p, errors.New("-sale and -writes together must not be above -rate")
	}
	for _, name := range []string{"nodes", "products", "redis", "db", "redis-budget", "max-loads", "cache"} {
		if len(p.urls) > 0 && f.given(name) {
			return p, fmt.Errorf("-%s sets up the shop that loadtest starts when it is given no URL; drop it or the URLs", name)
		}
	}
	if p.faults, err = loadtest.ParseFaults(*faults); err != nil {
		return p, fmt.Errorf("-faults: %w", err)
	}
	p.warmGiven, p.minLocalGiven = f.given("warm"), f.given("min-l1")
	p.Requests = int(math.Ceil(p.Rate * p.duration.Seconds()))
	if p.tracePath != "" {
		if p.Trace, err = openTrace(f, p.tracePath, *column, &p.shop.Config); err == nil && !f.given("duration") {
			p.Requests = len(p.Trace.Requests)
			p.duration = time.Duration(float64(p.Requests) / p.Rate * float64(time.Second))
		}
	}
	return p, err
}

func runLoadtest(ctx context.Context, c console, args []string) (err error) {
	p, err := parseLoadPlan(c, args)
	if err != nil {
		return err
	}
	if len(p.urls) == 0 {
		p.shop.Addr = "127.0.0.1:0"
		s, startErr := server.Start(ctx, p.shop)
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, s.Close()) }()
		if err := s.AwaitRedis(ctx, redisPatience); err != nil {
			return err
		}
		fmt.Fprintf(c.log, "started a shop at %s (Redis: %s; %s)\n", s.URLs[0], s.RedisDescription, s.DB.Description)
		p.urls = s.URLs
	}
	if p.Nodes, err = control.Discover(ctx, p.urls, p.shop.Token); err != nil {
		return err
	}
	for _, node := range p.Nodes {
		defer node.Close()
	}
	return p.run(ctx, c)
}

func (p loadPlan) run(ctx context.Context, c console) error {
	status, err := p.Nodes[0].Status(ctx)
	if err != nil {
		return err
	}
	if !p.warmGiven && (p.Trace != nil || status.Mode == fleet.NoCache) {
		p.warm = 0
	}
	if !p.minLocalGiven && (p.Trace != nil || p.faults != nil || p.Sale > 0 || status.Mode != fleet.Tiered) {
		p.minLocal = 0
	}
	if p.Sale > 0 && status.Mode != fleet.Tiered {
		return errors.New("-sale needs -cache tiered, since the baselines take no purchases")
	}
	test, err := loadtest.New(ctx, p.Config)
	if err == nil && p.Sale > 0 {
		err = test.StockSale(ctx)
	}
	if err != nil {
		return err
	}
	if p.warm > 0 {
		fmt.Fprintf(c.log, "warming up with %d reads on each node\n", p.warm)
		if err := test.Warm(ctx, p.warm); err != nil {
			return err
		}
	}
	before, err := databaseReads(ctx, p.Nodes)
	if err != nil {
		return err
	}
	elapsed, err := p.measure(ctx, c, test)
	if err != nil {
		return err
	}
	score := test.Score()
	score.Sale = p.Sale > 0
	unmet := p.unmet(score, test.SaleReads())
	after, err := databaseReads(context.WithoutCancel(ctx), p.Nodes)
	if err != nil {
		unmet = append(unmet, fmt.Sprint("a node is gone, and its database reads are not counted: ", err))
	}
	var rows uint64
	for id, total := range after {
		rows += total - before[id]
	}

	keys := fmt.Sprintf("Zipf with skew %g over %d products", p.Skew, test.Products())
	if p.Trace != nil {
		keys = describeTrace(p.tracePath, p.Trace, test.Products())
	}
	tally.Row(c.out, "load", "%g requests a second, %g of them writes, on %d nodes (cache: %s)", p.Rate, p.Writes+p.Sale, len(p.Nodes), status.Mode)
	tally.Row(c.out, "keys", "%s", keys)
	score.Print(c.out, elapsed, rows)
	if reads := test.SaleReads(); p.Sale > 0 {
		tally.Row(c.out, "flash sale", "%g purchases a second of product %d, and %d reads of it", p.Sale, test.SaleProduct(), reads.Count)
		tally.Row(c.out, "its read latency", "%v", reads)
	}
	return conclude(ctx, c, unmet, p.requirements())
}

func (p loadPlan) measure(ctx context.Context, c console, test *loadtest.Test) (time.Duration, error) {
	group, ctx := errgroup.WithContext(ctx)
	var start time.Time
	progress := func() {
		s := test.Score()
		fmt.Fprintf(c.log, "%3.0fs of %.0fs  %d requests, L1 %.1f%%, p99 %v, %d errors, %d past the bound\n",
			time.Since(start).Seconds(), p.duration.Seconds(), s.Reads.Count+s.Writes.Count, s.Percent(s.Local),
			latency.Round(s.Reads.P99), s.FailedReads+s.FailedWrites, s.Staleness.PastBound)
	}
	var stopProgress func()
	test.Run(ctx, func() {
		start, stopProgress = time.Now(), tally.Every(progress)
		group.Go(func() error { return loadtest.Inject(ctx, p.Nodes, p.faults, p.duration, c.log) })
	})
	stopProgress()
	return time.Since(start), group.Wait()
}

func (p loadPlan) unmet(s tally.Score, saleReads latency.Summary) []string {
	unmet := s.Broken()
	if p.maxP99 > 0 && s.Reads.P99 >= p.maxP99 {
		unmet = append(unmet, fmt.Sprintf("p99 is %v, not under %v", latency.Round(s.Reads.P99), p.maxP99))
	}
	if p.maxP99 > 0 && saleReads.P99 >= p.maxP99 {
		unmet = append(unmet, fmt.Sprintf("the p99 of the sale's readers is %v, not under %v", latency.Round(saleReads.P99), p.maxP99))
	}
	if local := s.Percent(s.Local); local < p.minLocal {
		unmet = append(unmet, fmt.Sprintf("the L1 hit rate is %.2f%%, under %g%%", local, p.minLocal))
	}
	return unmet
}

func (p loadPlan) requirements() string {
	text := fmt.Sprintf("no failed request, no read staler than %v", staleness.Bound)
	if p.maxP99 > 0 {
		text += fmt.Sprintf(", p99 under %v", p.maxP99)
	}
	if p.minLocal > 0 {
		text += fmt.Sprintf(", L1 hit rate at least %g%%", p.minLocal)
	}
	return text
}

// databaseReads gives the total of each node that answers, by its ID. A node
// that restarts gets a new ID, so it counts from zero.
func databaseReads(ctx context.Context, nodes []*control.Client) (totals map[string]uint64, err error) {
	totals = map[string]uint64{}
	for _, node := range nodes {
		status, statusErr := node.Status(ctx)
		totals[status.ID], err = status.DatabaseReads, errors.Join(err, statusErr)
	}
	return totals, err
}
