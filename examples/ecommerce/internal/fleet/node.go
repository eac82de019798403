package fleet

import (
	"context"
	"iter"
	"log/slog"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/baseline"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/latency"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
)

// A Node is one cache and what surrounds it.
//
// Its catalog and cache are interfaces because Go compiles a generic type anew
// in each package that can reach it, which for the cache takes seconds.
type Node struct {
	ID      string // random, so that two addresses of one node are recognized
	Mode    Mode
	Repo    shop.Repository
	Catalog Catalog
	Cache   Cache
	Redis   redis.UniversalClient
	Faults  *faults.Switch
	Metrics *prometheus.Registry
	Log     *slog.Logger

	// Follower is nil unless the database's log is followed.
	Follower *follow.Follower

	// Routes adds the shop's routes to mux.
	Routes func(mux *http.ServeMux)

	// Baseline serves in place of Catalog unless Mode is Tiered.
	Baseline *baseline.Shop

	Reads       latency.Window // of product reads over HTTP
	Propagation latency.Window
}

// Catalog is a [shop.Catalog].
type Catalog interface {
	Product(ctx context.Context, id int64) (tiered.Result[shop.Product], error)
	Change(ctx context.Context, id int64, change shop.Change) (shop.Product, error)
}

// Cache is the [tiered.Cache] of a catalog.
type Cache interface {
	Name() string
	Stats() tiered.Stats
	Health() tiered.Health
	Keys() iter.Seq[int64]
	Inspect(ctx context.Context, ids ...int64) ([]tiered.Inspection[int64, shop.Product], error)
}
