package upkeep

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
)

const (
	// rebuildShare is the last part of the filter's TTL, as a divisor, in which it is rebuilt.
	rebuildShare = 4

	// After a build, the next waits this many times its length, and buildRest at
	// least, so that frequent Clears do not keep the database scanning. The rest
	// doubles up to maxBuildRest while builds fail.
	buildRestFactor = 4
	buildRest       = time.Second
	maxBuildRest    = time.Minute

	// rebuildAttempts is how often Rebuild starts over when another node takes the build from it.
	rebuildAttempts = 3
)

// A FilterBuilder is a node's part in keeping the Bloom filter built. Reads and
// writes use the filter inside their scripts, and need nothing from here.
type FilterBuilder struct {
	Config *config.Config
	State  *state.State
	Store  *remote.Store
	Report *report.Reporter
	Tasks  *tasks.Group
	Wake   tasks.Wakeups

	Size remote.FilterSize
	// Turn lets one build run at a time.
	Turn *semaphore.Weighted
}

// Run builds the filter whenever a heartbeat finds it missing, old, or without
// this deploy's keys, until Close.
func (f *FilterBuilder) Run() {
	life, rest := f.Tasks.Context(), buildRest
	for {
		select {
		case <-life.Done():
			return
		case <-f.Wake.Filter:
		}
		if !f.due() {
			continue
		}
		start := f.State.Now()
		switch err := f.build(life, false); {
		case f.Tasks.Stopped():
			return
		case err == nil || errors.Is(err, remote.ErrBuildLost) || errors.Is(err, errs.ErrUnavailable):
			rest = buildRest
		default:
			f.Report.SetFault(report.FaultFilter, err)
			rest = min(2*rest, maxBuildRest)
		}
		tasks.Sleep(life, max(tasks.Jitter(rest), buildRestFactor*(f.State.Now()-start)))
	}
}

// due reports whether the filter needs a build. If it does not, another node
// has built it, which ends any fault of this node's.
func (f *FilterBuilder) due() bool {
	due := f.State.FilterEndsWithin(f.Config.Filter.TTL / rebuildShare)
	if !due {
		f.Report.SetFault(report.FaultFilter, nil)
	}
	return due
}

// Rebuild builds the filter now, and takes over from a build on another node.
func (f *FilterBuilder) Rebuild(ctx context.Context) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(f.Tasks.Context(), func() { cancel(errs.ErrClosed) })()
	for range rebuildAttempts {
		if f.Tasks.Stopped() {
			return errs.ErrClosed
		}
		if err = f.build(ctx, true); !errors.Is(err, remote.ErrBuildLost) {
			break
		}
	}
	return err
}

// build makes one build. Unless takeOver is set, it does nothing if the filter
// is no longer due, and gives way to another node's build.
func (f *FilterBuilder) build(ctx context.Context, takeOver bool) error {
	if f.Turn.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer f.Turn.Release(1)
	if !takeOver && !f.due() {
		return nil
	}

	build, err := f.Store.StartBuild(f.Size, takeOver)
	if err != nil {
		return buildError(err)
	}
	if err := f.addKeys(ctx, build); err != nil {
		build.Abandon()
		return err
	}
	if err := build.Finish(f.Config.Filter.TTL); err != nil {
		build.Abandon()
		return buildError(err)
	}
	f.State.FilterBuilt(f.Config.Filter.TTL)
	f.Report.Counts.FilterBuilds.Add(1)
	f.Report.SetFault(report.FaultFilter, nil)
	return nil
}

func buildError(err error) error {
	if errors.Is(err, remote.ErrBuildLost) {
		return fmt.Errorf("tiered: %w", err)
	}
	return fmt.Errorf("%w: %w", errs.ErrUnavailable, err)
}

// addKeys adds all of Filter.Keys to a build, and keeps the build alive meanwhile.
func (f *FilterBuilder) addKeys(ctx context.Context, build *remote.Build) error {
	var extending sync.WaitGroup
	defer extending.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	extending.Go(func() {
		for tasks.Sleep(ctx, remote.BuildLife/4) {
			if err := build.Extend(); err != nil {
				cancel(buildError(err))
			}
		}
	})

	// Writes from the build's start on add themselves to it. The listing must
	// show every earlier row, so a replica gets time to catch up.
	tasks.Sleep(ctx, f.Config.Consistency.ReplicaLag)
	err := loads.Guard("tiered: Filter.Keys", func() error {
		for name, err := range f.Config.Filter.Keys(ctx) {
			if err != nil {
				return fmt.Errorf("tiered: Filter.Keys: %w", err)
			}
			if ctx.Err() != nil {
				break
			}
			if len(name) <= errs.MaxKeyBytes { // a longer key cannot be read either
				build.Add(f.Store.Key(name))
			}
		}
		return nil
	})
	if ctx.Err() != nil { // an iterator may end early without saying so
		return context.Cause(ctx)
	}
	return err
}
