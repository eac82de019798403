// Package replay sends a trace through the nodes of this process as fast as
// they take it, with price changes mixed in.
package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/tally"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/trace"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

// Config describes a replay.
type Config struct {
	Trace      *trace.Trace
	WriteShare float64 // of the requests, from 0 to 1, that become price changes
	Workers    int
	Progress   io.Writer
}

// A Result is the outcome of a replay, or of the part before ctx ended.
type Result struct {
	tally.Score
	Elapsed       time.Duration
	DatabaseReads uint64
	Products      int
}

// Run replays the trace once. Requests go to the nodes in turn, as from a load
// balancer with no affinity.
func Run(ctx context.Context, f *fleet.Fleet, config Config) (Result, error) {
	ids, err := f.ProductIDs(ctx)
	if err != nil {
		return Result{}, err
	}
	if len(ids) == 0 {
		return Result{}, errors.New("the catalogue is empty")
	}
	var t tally.Tally
	total := len(config.Trace.Requests)
	progress := func() {
		s := t.Score()
		done := s.Reads.Count + s.Writes.Count
		fmt.Fprintf(config.Progress, "%3d%%  %d of %d requests, L1 %.1f%%\n", 100*done/int64(total), done, total, s.Percent(s.Local))
	}
	stop := tally.Every(progress)
	start, loadedBefore := time.Now(), loaded(f)

	var next, writes atomic.Int64
	var workers sync.WaitGroup
	for range config.Workers {
		workers.Go(func() {
			for n := int(next.Add(1) - 1); n < total && ctx.Err() == nil; n = int(next.Add(1) - 1) {
				now := time.Now()
				r := tally.Request{Node: n % len(f.Nodes), ID: config.Trace.ProductID(n, ids), Due: now, Sent: now}
				// A request that has begun is finished, so that Ctrl-C fails none.
				ctx := context.WithoutCancel(ctx)
				if tally.IsWrite(n, config.WriteShare) {
					// Writes take turns of their own, or one node might get them all.
					r.Node = int(writes.Add(1)) % len(f.Nodes)
					p, err := f.Nodes[r.Node].Catalog.Change(ctx, r.ID, shop.Change{PriceCents: new(tally.Price(n))})
					t.Wrote(r, p, err)
				} else {
					result, err := f.Nodes[r.Node].Catalog.Product(ctx, r.ID)
					t.Read(r, result.Value, result.Source.String(), err)
				}
			}
		})
	}
	workers.Wait()
	result := Result{t.Score(), time.Since(start), loaded(f) - loadedBefore, len(ids)}
	stop()
	progress()
	return result, nil
}

func loaded(f *fleet.Fleet) (rows uint64) {
	for _, n := range f.Nodes {
		rows += n.Cache.Stats().LoadedKeys
	}
	return rows
}
