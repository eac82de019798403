// Package engine is the cache behind package tiered. It has no type parameters,
// so a program compiles it once however many caches it has. It knows a key by
// its name, and a value as something opaque that the functions in its
// configuration can load, encode, tag and weigh.
//
// This package builds the parts in the packages below it, starts them and closes
// them. docs/architecture.md says what each part does, and defines the terms.
package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tiercache/tiercache/internal/deploy"
	"github.com/tiercache/tiercache/internal/schema"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/loader"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/tiered/internal/engine/upkeep"
	"github.com/tiercache/tiercache/tiered/internal/engine/values"
	"github.com/tiercache/tiercache/tiered/internal/engine/watch"
	"github.com/tiercache/tiercache/tiered/internal/engine/write"
)

// An Engine is one node's instance of a cache.
type Engine struct {
	Config *config.Config
	State  *state.State
	Reader *read.Reader
	Writer *write.Writer
	Report *report.Reporter
	Watch  *watch.Watcher

	tasks   *tasks.Group
	loader  *loader.Loader
	values  *values.Preparer
	store   *remote.Store         // nil without Redis
	filter  *upkeep.FilterBuilder // nil without a filter
	onClose []func()              // these undo the connection to Redis, last first

	attachments attachments
}

// Of returns the engine of a cache, an index or a list, or nil. Package tiered sets it.
var Of func(target any) *Engine

// closeWait bounds how long Close waits for users' functions.
const closeWait = 5 * time.Second

// New validates cfg, which it keeps, and starts a cache. It succeeds with Redis
// down, and waits half a second at most for first contact.
func New(cfg *config.Config) (*Engine, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	e := &Engine{Config: cfg, Report: report.New(cfg.Name, cfg.Logger, cfg.Observers), tasks: tasks.NewGroup()}
	wake := tasks.NewWakeups()
	watcher := &watch.Watcher{Config: cfg, Report: e.Report, Tasks: e.tasks, Wake: wake}
	e.Watch = watcher
	supervisor := supervisorFor(cfg)
	if err := e.build(watcher, wake); err != nil {
		e.tasks.Stop()
		e.disconnect()
		return nil, err
	}

	sweeper := &upkeep.Sweeper{Config: cfg, State: e.State, Store: e.store, Report: e.Report, Tasks: e.tasks, Wake: wake}
	e.tasks.Go(sweeper.Run)
	if e.filter != nil {
		e.tasks.Go(e.filter.Run)
	}
	if e.store != nil {
		e.tasks.Go(e.Writer.Replay)
		e.onClose = append(e.onClose, watcher.Start())
	}
	if supervisor != nil {
		supervisor.Adopt(e)
	}
	return e, nil
}

// build makes the parts, and starts none of them.
func (e *Engine) build(watcher *watch.Watcher, wake tasks.Wakeups) (err error) {
	cfg := e.Config
	stateConfig := state.Config{
		MaxEntries: cfg.MaxEntries, MaxBytes: cfg.MaxBytes, IntegerKeyBits: cfg.IntegerKeyBits(), ValueSize: int64(cfg.ValueType.Size()),
		Bound: cfg.MaxStaleness, HotTTL: cfg.Values.HotTTL, StaleOnError: cfg.Loader.StaleOnError, ReplicaLag: cfg.Consistency.ReplicaLag,
		OffHeapBytes: cfg.OffHeapBytes, FirstContact: max(cfg.MaxStaleness, 2*watch.FirstContact),
		HashesNames: cfg.HasKeyFunc, FromCommit: cfg.Consistency.FromCommit,
		Partitions: 1, MaxDeferred: cfg.Remote.MaxDeferred, WakeSweep: wake.Sweep,
	}
	if cfg.Redis != nil {
		if err := e.connect(watcher); err != nil {
			return err
		}
		stateConfig.Redis, stateConfig.Partitions = e.store, cfg.Remote.Partitions
	}
	var filterSize remote.FilterSize
	if cfg.Filter.Keys != nil {
		if filterSize, err = remote.NewFilterSize(cfg.Filter.ExpectedKeys, cfg.Remote.Partitions, cfg.Filter.FalsePositiveRate); err != nil {
			return errs.Option("Filter.ExpectedKeys", err)
		}
	}
	if e.State, err = state.New(stateConfig); err != nil {
		return fmt.Errorf("tiered: Options.MaxEntries, Options.MaxBytes or Options.OffHeapBytes: %w", err)
	}
	watcher.State = e.State

	e.loader = loader.New(e.tasks.Context(), cfg, e.State, e.Report)
	e.values = values.NewPreparer(cfg, e.State, e.Report)
	e.Writer = &write.Writer{Config: cfg, State: e.State, Store: e.store, Values: e.values, Report: e.Report, Tasks: e.tasks, Wake: wake}
	e.Writer.Dependents = func() []write.Dependent { return e.attachments.load().dependents }
	watcher.Unsent = e.Writer.Unsent
	e.Reader = &read.Reader{
		Config: cfg, State: e.State, Store: e.store, Loader: e.loader, Values: e.values, Report: e.Report, Tasks: e.tasks, Wake: wake,
		ErrNotFound: errs.ErrNotFound,
	}
	if cfg.NotFound != nil {
		e.Reader.ErrNotFound = fmt.Errorf("%w: %w", errs.ErrNotFound, cfg.NotFound)
	}
	if cfg.Consistency.AuditRate > 0 {
		auditor := &upkeep.Auditor{Config: cfg, Reader: e.Reader, Loader: e.loader, Report: e.Report, Tasks: e.tasks}
		e.Reader.OnHit = auditor.Sample
	}
	if cfg.Filter.Keys != nil {
		e.filter = &upkeep.FilterBuilder{
			Config: cfg, State: e.State, Store: e.store, Report: e.Report, Tasks: e.tasks, Wake: wake,
			Size: filterSize, Turn: semaphore.NewWeighted(1),
		}
	}
	return nil
}

// connect sets up the Redis tier without calling it, and settles the partition count.
func (e *Engine) connect(watcher *watch.Watcher) error {
	cfg := e.Config
	conn, release, err := share(cfg.Redis)
	if err != nil {
		return errs.Option("Redis", err)
	}
	valueSchema := schema.For(cfg.ValueType, cfg.Values.TypedCodec, cfg.Values.Codec.Name(), cfg.Values.Tags != nil)
	conflicts, unregister := conn.register(cacheID{cfg.Name, valueSchema, cfg.LoadID})
	if conflicts {
		e.Report.SharedName()
	}
	e.onClose = append(e.onClose, release, unregister)
	cfg.Remote.Partitions = cmp.Or(cfg.Remote.Partitions, conn.link.DefaultPartitions())
	cfg.Naming = deploy.Naming(cfg.KeyType, cfg.KeyFunc)
	e.store = remote.NewStore(conn.link, remote.Config{
		Name: cfg.Name, Channel: invalidation.ChannelPrefix(cfg.Name),
		Schema:     valueSchema,
		Partitions: cfg.Remote.Partitions, ReadBudget: cfg.Remote.ReadBudget, WriteBudget: cfg.Remote.WriteBudget,
		Bound: cfg.MaxStaleness, ReplicaLag: cfg.Consistency.ReplicaLag, Filter: cfg.Filter.Keys != nil, Listing: cfg.Listing(),
		LeaseLife: cfg.LeaseLife(), MarkLife: cfg.MarkLife(),
		OnCall: watcher.OnRedisCall, OnPublish: watcher.OnPublish, OnRefusal: watcher.OnRefusal,
	})
	watcher.Store, watcher.Subscriber, watcher.Clock, watcher.Silent = e.store, conn.subscriber, conn.opened, &conn.silent
	return nil
}

// Close stops the cache, and tries once more to send its deferred writes.
func (e *Engine) Close() error {
	if !e.tasks.Stop() {
		return nil
	}
	e.State.Close()
	e.tasks.Wait(closeWait)
	attachedErr := e.closeAttached() // only now, since the writes under way go on to them
	if e.store == nil {
		return attachedErr
	}
	defer e.disconnect()
	defer e.store.Leave()
	return errs.Both(e.Writer.Flush(), attachedErr)
}

func (e *Engine) disconnect() {
	for _, undo := range slices.Backward(e.onClose) {
		undo()
	}
}

// Closed reports whether Close has been called.
func (e *Engine) Closed() bool { return e.tasks.Stopped() }

// Place checks a key's name, and sets its partition.
func (e *Engine) Place(k *state.Key) error {
	if err := errs.CheckLength("key", k.Name); err != nil {
		return err
	}
	if e.store != nil {
		k.Partition = e.store.Key(k.Name).Partition
	}
	return nil
}

// RebuildFilter builds the Bloom filter anew.
func (e *Engine) RebuildFilter(ctx context.Context) error {
	if e.filter == nil {
		return errs.Option("Filter.Keys", errors.New("is not set"))
	}
	// The filter is for everybody, so it must not be listed from a transaction's view.
	return e.filter.Rebuild(scope.Outside(ctx))
}
