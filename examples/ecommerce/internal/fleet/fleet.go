// Package fleet starts the nodes of one process. They share a database pool;
// each has its own cache, Redis client and fault switch.
package fleet

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/semaphore"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/baseline"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/database"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/embedded"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/internal/redisconn"
	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredprom"
)

// embeddedBudget is the Redis budget on the embedded server, which starts a Lua
// interpreter for each script and would often seem down under the shop's own.
const embeddedBudget = 250 * time.Millisecond

// A Mode says what stands in front of the database.
type Mode string

// The shop itself, and two baselines to compare it with.
const (
	Tiered    Mode = "tiered"
	RedisOnly Mode = "redis"
	NoCache   Mode = "none"
)

// Config describes a fleet. Nodes, Products and Log are required.
type Config struct {
	Nodes    int
	Products int    // how many to generate if the table is missing
	Database string // as database.Open takes it
	Redis    string // as redisconn.Parse takes it; empty for an embedded server
	Mode     Mode   // empty means Tiered
	Follow   bool   // follow the database's log, and count the bound from the commit
	Log      *slog.Logger

	// These replace the shop's own settings if they are not zero.
	RedisBudget    time.Duration
	LoadsPerSecond float64

	// Observe, if set, is given every node's events.
	Observe func(tiered.Event)
}

// A Fleet is a set of running nodes.
type Fleet struct {
	Nodes []*Node
	DB    *database.DB
	Repo  shop.Repository

	// RedisDescription names the Redis, without its password.
	RedisDescription string

	closers []func() error
}

// tills is how many of the database's connections are left when the cache loads all that it may.
const tills = 8

// Start opens the database and starts the nodes. Redis need not be up.
func Start(ctx context.Context, config Config) (*Fleet, error) {
	f := new(Fleet)
	if err := f.start(ctx, config); err != nil {
		_ = f.Close()
		return nil, err
	}
	return f, nil
}

func (f *Fleet) start(ctx context.Context, config Config) error {
	if config.Redis == "" {
		server, err := embedded.Start()
		if err != nil {
			return fmt.Errorf("starting the embedded Redis: %w", err)
		}
		f.closers = append(f.closers, server.Close)
		f.RedisDescription = "embedded"
		config.Redis, config.RedisBudget = server.URL, cmp.Or(config.RedisBudget, embeddedBudget)
	}
	target, err := redisconn.Parse(config.Redis)
	if err != nil {
		return fmt.Errorf("-redis: %w", err)
	}
	f.RedisDescription = cmp.Or(f.RedisDescription, target.Description)

	if f.DB, err = database.Open(ctx, config.Database, config.Products); err != nil {
		return fmt.Errorf("-db: %w", err)
	}
	f.closers = append(f.closers, f.DB.Close)
	if err := f.checkFollow(config); err != nil {
		return err
	}
	f.Repo = shop.Repository{DB: f.DB.DB, Tills: semaphore.NewWeighted(tills), Postgres: f.DB.Postgres}

	for i := range config.Nodes {
		if err := f.addNode(ctx, config, target, config.Log.With("node", i+1)); err != nil {
			return err
		}
	}
	return nil
}

func (f *Fleet) addNode(ctx context.Context, config Config, target *redisconn.Target, log *slog.Logger) error {
	n := &Node{ID: rand.Text(), Mode: cmp.Or(config.Mode, Tiered), Faults: faults.NewSwitch(), Metrics: prometheus.NewRegistry(), Log: log}
	n.Redis = target.Client(n.Faults.Wrap)
	f.closers = append(f.closers, n.Redis.Close)

	options := shop.CacheOptions(f.Repo)
	options.Name += "-" + f.DB.ID
	options.Redis, options.Logger = n.Redis, log
	options.Remote.ReadBudget = cmp.Or(config.RedisBudget, options.Remote.ReadBudget)
	options.Remote.LeaseWait = cmp.Or(config.RedisBudget, options.Remote.LeaseWait)
	options.Loader.MaxPerSecond = cmp.Or(config.LoadsPerSecond, options.Loader.MaxPerSecond)
	options.Consistency.FromCommit = config.Follow
	arrivals, err := newArrivals(ctx, f.Repo, options.Name)
	if err != nil {
		return fmt.Errorf("-db: %w", err)
	}
	options.Observers = []tiered.Observer{{Event: arrivals.observe}, {Event: func(e tiered.Event) {
		if e.Kind == tiered.EventMessage {
			n.Propagation.Record(e.Duration)
		}
		if config.Observe != nil {
			config.Observe(e)
		}
	}}}
	if n.Mode != Tiered {
		n.Baseline = &baseline.Shop{Repo: f.Repo, Prefix: options.Name + "-baseline:", TTL: options.RemoteTTL}
		if n.Mode == RedisOnly {
			n.Baseline.Redis = n.Redis
		}
		options.Redis, options.Filter = nil, tiered.FilterOptions[int64]{} // an idle cache
	}
	cache, err := tieredprom.New(n.Metrics, options)
	if err != nil {
		return err
	}
	f.closers = append(f.closers, cache.Close)
	catalog, err := shop.NewCatalog(f.Repo, cache)
	if err != nil {
		return err
	}
	f.closers = append(f.closers, arrivals.start(catalog, log))
	n.Repo, n.Catalog, n.Cache = f.Repo, catalog, cache
	n.Routes = func(mux *http.ServeMux) { shop.Routes(mux, catalog, log) }
	f.Nodes = append(f.Nodes, n)
	if config.Follow {
		return f.follow(ctx, n, catalog.Tables())
	}
	return nil
}

// ProductIDs lists the catalogue.
func (f *Fleet) ProductIDs(ctx context.Context) ([]int64, error) {
	ids := []int64{}
	for id, err := range f.Repo.IDs(ctx) {
		if err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// AwaitRedis waits until every node trusts Redis, or says why one does not.
func (f *Fleet) AwaitRedis(ctx context.Context, patience time.Duration) error {
	deadline := time.After(patience)
	for _, n := range f.Nodes {
		for health := n.Cache.Health(); health.Degraded; health = n.Cache.Health() {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-deadline:
				return fmt.Errorf("cannot use Redis (%s): %q", f.RedisDescription, health.Problems)
			case <-time.After(10 * time.Millisecond):
			}
		}
	}
	return nil
}

// Close ends the faults, so that queued writes can reach Redis, and then stops
// everything in the reverse order of starting.
func (f *Fleet) Close() (err error) {
	for _, n := range f.Nodes {
		n.Faults.Apply(faults.Restore())
	}
	for _, closer := range slices.Backward(f.closers) {
		err = errors.Join(err, closer())
	}
	f.closers = nil
	return err
}
