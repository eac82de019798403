// Package dashboard is the page at / and the routes behind it. It reaches every
// node over HTTP, so nodes in other processes look the same as its own.
package dashboard

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

//go:embed assets
var assets embed.FS

// stateTimeout keeps a node that hangs from holding up the page.
const stateTimeout = 2 * time.Second

// A Dashboard is shared by the nodes of a process.
type Dashboard struct {
	repo       shop.Repository
	nodes      []*control.Client
	needsToken bool
	traffic    traffic
}

// New returns a dashboard of the nodes.
func New(repo shop.Repository, nodes []*control.Client, needsToken bool) *Dashboard {
	return &Dashboard{repo: repo, nodes: nodes, needsToken: needsToken}
}

// Routes adds the page and its routes to mux.
func (d *Dashboard) Routes(mux *http.ServeMux, log *slog.Logger) {
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, assets, "assets/index.html")
	})
	mux.Handle("GET /assets/{file}", http.FileServerFS(assets))
	mux.Handle("GET /dashboard/products/{id}", shop.Handle(log, d.state))
	mux.Handle("PUT /dashboard/products/{id}/price", shop.Handle(log, relay(d.setPrice)))
	mux.Handle("PUT /dashboard/traffic", shop.Handle(log, relay(d.setTraffic)))
	mux.Handle("PATCH /dashboard/faults", shop.Handle(log, relay(d.setFaults)))
	mux.Handle("PATCH /dashboard/faults/{node}", shop.Handle(log, relay(d.setFaults)))
}

// Close stops the traffic.
func (d *Dashboard) Close() {
	d.traffic.close()
	for _, node := range d.nodes {
		node.Close()
	}
}

// relay passes on what a node answered, or that it did not.
func relay(fn func(http.ResponseWriter, *http.Request) error) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		err := fn(w, r)
		if refusal, ok := errors.AsType[*control.StatusError](err); ok {
			shop.WriteError(w, refusal.Status, refusal.Message)
			return nil
		}
		if _, ok := errors.AsType[net.Error](err); ok {
			shop.WriteError(w, http.StatusBadGateway, err.Error())
			return nil
		}
		return err
	}
}

type state struct {
	Database   control.Copy `json:"database"`
	Nodes      []nodeState  `json:"nodes"`
	Traffic    trafficState `json:"traffic"`
	NeedsToken bool         `json:"needs_token"`
}

type nodeState struct {
	URL    string          `json:"url"`
	Status *control.Status `json:"status"` // nil if the node did not answer
	View   control.View    `json:"view"`
}

func (d *Dashboard) state(w http.ResponseWriter, r *http.Request) error {
	id, err := shop.ParseID(r.PathValue("id"))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), stateTimeout)
	defer cancel()
	// The database is read first: a node that shows less than this is behind.
	p, err := d.repo.Product(ctx, id)
	found := err == nil
	if errors.Is(err, sql.ErrNoRows) {
		err = nil
	}
	s := state{control.CopyOf(p, found, err), make([]nodeState, len(d.nodes)), d.traffic.state(), d.needsToken}
	var asking sync.WaitGroup
	for i, node := range d.nodes {
		asking.Go(func() {
			s.Nodes[i].URL = node.URL
			view, viewErr := node.View(ctx, id)
			if status, err := node.Status(ctx); err == nil && viewErr == nil {
				s.Nodes[i].Status, s.Nodes[i].View = &status, view
			}
		})
	}
	asking.Wait()
	w.Header().Set("Cache-Control", "no-store")
	return shop.Reply(w, http.StatusOK, s, nil)
}

// setFaults moves the switches of one node, numbered from 1, or of all.
func (d *Dashboard) setFaults(w http.ResponseWriter, r *http.Request) error {
	change, err := shop.ReadJSON[faults.Change](w, r)
	if err != nil {
		return err
	}
	nodes := d.nodes
	if text := r.PathValue("node"); text != "" {
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 || n > len(nodes) {
			return fmt.Errorf("%w: the node must be from 1 to %d", shop.ErrInvalid, len(nodes))
		}
		nodes = nodes[n-1 : n]
	}
	return shop.Reply(w, http.StatusOK, change, control.SetFaults(r.Context(), nodes, change))
}
