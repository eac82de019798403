package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/latency"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/replay"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/staleness"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/tally"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/trace"
	"github.com/tiercache/tiercache/tiered"
)

// saturatedBudget keeps the embedded Redis, which a replay keeps busy all the
// time, from counting as down on a slow machine.
const saturatedBudget = 2 * time.Second

func runReplay(ctx context.Context, c console, args []string) (err error) {
	var nodes fleet.Config
	config := replay.Config{Progress: c.log}
	f := newFlags(c, "replay")
	f.fleet(&nodes, slog.LevelWarn)
	bounded(f, f.Float64Var, &config.WriteShare, "write-share", 0.01, 0, 1, "the share of requests that become price changes")
	bounded(f, f.IntVar, &config.Workers, "workers", 4, 1, 1000, "how many requests run at once")
	column := f.column()
	rest, err := f.parse(args)
	if err != nil {
		return err
	}
	if len(rest) != 1 {
		return errors.New("replay takes one trace: a file with one key on each line, plain or gzip, or - for standard input")
	}
	if config.Trace, err = openTrace(f, rest[0], *column, &nodes); err != nil {
		return err
	}
	if nodes.Redis == "" {
		nodes.RedisBudget = cmp.Or(nodes.RedisBudget, saturatedBudget)
	}
	var propagation latency.Histogram
	nodes.Observe = func(e tiered.Event) {
		if e.Kind == tiered.EventMessage {
			propagation.Record(e.Duration)
		}
	}
	shop, err := fleet.Start(ctx, nodes)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, shop.Close()) }()
	if err := shop.AwaitRedis(ctx, redisPatience); err != nil {
		return err
	}
	result, err := replay.Run(ctx, shop, config)
	if err != nil {
		return err
	}

	tally.Row(c.out, "trace", "%s", describeTrace(rest[0], config.Trace, result.Products))
	tally.Row(c.out, "shop", "%d nodes; Redis: %s; %s", nodes.Nodes, shop.RedisDescription, shop.DB.Description)
	result.Print(c.out, result.Elapsed, result.DatabaseReads)
	tally.Row(c.out, "propagation delay", "%v", propagation.Summary())
	return conclude(ctx, c, result.Broken(), fmt.Sprintf("no read broke the %v bound", staleness.Bound))
}

// openTrace reads a trace, and gives a temporary catalogue a product for each of its keys.
func openTrace(f *flags, path, column string, nodes *fleet.Config) (*trace.Trace, error) {
	t, err := trace.Open(path, column)
	if err != nil {
		return nil, err
	}
	if t.Warning != "" {
		fmt.Fprintf(f.console.log, "warning: %s: %s\n", path, t.Warning)
	}
	if nodes.Database == "" && !f.given("products") {
		nodes.Products = min(max(nodes.Products, t.Keys), maxProducts)
	}
	return t, nil
}

func describeTrace(path string, t *trace.Trace, products int) string {
	text := fmt.Sprintf("%s: %d requests for %d keys", filepath.Base(path), len(t.Requests), t.Keys)
	if t.Keys > products {
		text += fmt.Sprintf(", folded onto %d products, which flatters the hit rates", products)
	}
	return text
}
