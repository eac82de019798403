// Package control is a node's interface under /demo/, for the dashboard, the
// load test and verify: its routes, and a client for them.
package control

import (
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/latency"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/verify"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/tiered"
)

// verifyTimeout replaces the server's write timeout for a comparison.
const verifyTimeout = 5 * time.Minute

// Status describes a node.
type Status struct {
	ID       string       `json:"id"`
	Catalog  string       `json:"catalog"` // the same on all nodes of one shop
	Mode     fleet.Mode   `json:"mode"`
	Ports    []int        `json:"ports"` // of all nodes in this process
	Faults   faults.State `json:"faults"`
	Degraded bool         `json:"degraded"`
	Follow   *Following   `json:"follow,omitempty"` // nil unless the database's log is followed

	// Totals since the start.
	LocalHits     uint64 `json:"local_hits"`
	RedisHits     uint64 `json:"redis_hits"`
	DatabaseReads uint64 `json:"database_reads"`
	RedisCalls    uint64 `json:"redis_calls"`
	RedisErrors   uint64 `json:"redis_errors"`

	// The last whole second.
	Reads       latency.Summary `json:"reads"`
	Propagation latency.Summary `json:"propagation"`
}

// Following describes a node's part in following the database's log.
type Following struct {
	Leading bool          `json:"leading"` // this node reads the log for all
	Lag     time.Duration `json:"lag_ns"`  // every commit older than this has been invalidated
}

// A View is one product as a node sees it.
type View struct {
	Served  Copy   `json:"served"` // what a read returned
	Tier    string `json:"tier"`   // and from where
	InRedis Copy   `json:"redis"`
}

// A Copy is a product in one place.
type Copy struct {
	State   string        `json:"state"` // "found", "not found", "not cached" or "unreachable"
	Product *shop.Product `json:"product,omitempty"`
	Version *uint64       `json:"version,omitempty"` // the cache's, where it holds a copy
}

// CopyOf describes the outcome of a read.
func CopyOf(p shop.Product, found bool, err error) Copy {
	switch {
	case err != nil:
		return Copy{State: "unreachable"}
	case !found:
		return Copy{State: "not found"}
	}
	return Copy{State: "found", Product: &p}
}

type routes struct {
	fleet     *fleet.Fleet
	node      *fleet.Node
	ports     []int
	verifying sync.Mutex
}

// Routes adds a node's routes to mux.
func Routes(mux *http.ServeMux, f *fleet.Fleet, node *fleet.Node, ports []int) {
	s := &routes{fleet: f, node: node, ports: ports}
	mux.Handle("GET /demo/node", shop.Handle(node.Log, s.status))
	mux.Handle("GET /demo/ids", shop.Handle(node.Log, s.ids))
	mux.Handle("GET /demo/products/{id}", shop.Handle(node.Log, s.view))
	mux.Handle("PATCH /demo/faults", shop.Handle(node.Log, s.faults))
	mux.Handle("POST /demo/verify/local", s.verify(verify.Local))
	mux.Handle("POST /demo/verify/redis", s.verify(verify.Redis))
}

func (s *routes) status(w http.ResponseWriter, _ *http.Request) error {
	n := s.node
	stats := n.Cache.Stats()
	status := Status{
		ID: n.ID, Catalog: s.fleet.DB.ID, Mode: n.Mode, Ports: s.ports,
		Faults: n.Faults.State(), Degraded: n.Cache.Health().Degraded,
		LocalHits: stats.LocalHits, RedisHits: stats.RedisHits, DatabaseReads: stats.LoadedKeys,
		RedisCalls: stats.RedisCalls, RedisErrors: stats.RedisErrors,
		Reads: n.Reads.Summary(), Propagation: n.Propagation.Summary(),
	}
	if n.Follower != nil {
		follower := n.Follower.Stats()
		status.Follow = &Following{follower.Leading, follower.Lag}
	}
	if n.Baseline != nil {
		status.RedisHits, status.DatabaseReads = n.Baseline.RedisHits.Load(), n.Baseline.DatabaseReads.Load()
	}
	return shop.Reply(w, http.StatusOK, status, nil)
}

func (s *routes) ids(w http.ResponseWriter, r *http.Request) error {
	ids, err := s.fleet.ProductIDs(r.Context())
	return shop.Reply(w, http.StatusOK, ids, err)
}

func (s *routes) view(w http.ResponseWriter, r *http.Request) error {
	id, err := shop.ParseID(r.PathValue("id"))
	if err != nil {
		return err
	}
	start := time.Now()
	result, err := s.node.Catalog.Product(r.Context(), id)
	s.node.Reads.Record(time.Since(start))
	found := err == nil
	if errors.Is(err, tiered.ErrNotFound) {
		err = nil
	}
	view := View{Served: CopyOf(result.Value, found, err), Tier: result.Source.String(), InRedis: Copy{State: "unreachable"}}

	inspections, err := s.node.Cache.Inspect(r.Context(), id)
	for _, in := range inspections {
		if in.Local.Cached && in.Local.Value == result.Value {
			view.Served.Version = &in.Local.Version
		}
		if err == nil && in.Redis.Cached {
			view.InRedis = CopyOf(in.Redis.Value, !in.Redis.NotFound, nil)
			view.InRedis.Version = &in.Redis.Version
		} else if err == nil {
			view.InRedis.State = "not cached"
		}
	}
	return shop.Reply(w, http.StatusOK, view, nil)
}

func (s *routes) faults(w http.ResponseWriter, r *http.Request) error {
	change, err := shop.ReadJSON[faults.Change](w, r)
	if err != nil {
		return err
	}
	if err := change.Check(); err != nil {
		return fmt.Errorf("%w: %w", shop.ErrInvalid, err)
	}
	return shop.Reply(w, http.StatusOK, s.node.Faults.Apply(change), nil)
}

// verify runs one comparison at a time, since each reads most of the table.
func (s *routes) verify(tier verify.Tier) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !s.verifying.TryLock() {
			shop.WriteError(w, http.StatusConflict, "another verify is running on this node")
			return
		}
		defer s.verifying.Unlock()
		deadlines, deadline := http.NewResponseController(w), time.Now().Add(verifyTimeout)
		_, _ = deadlines.SetReadDeadline(deadline), deadlines.SetWriteDeadline(deadline)
		result, err := verify.Compare(r.Context(), s.node, tier)
		if err = shop.Reply(w, http.StatusOK, result, err); err != nil {
			shop.WriteError(w, http.StatusServiceUnavailable, err.Error())
		}
	}
}
