package shop

import (
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"log/slog"
	"net/http"
	"strings"

	"github.com/tiercache/tiercache/tiered"
)

// TierHeader names the response header that says which tier answered a read:
// "local", "redis" or "database".
const TierHeader = "X-Cache-Tier"

//go:embed product.html
var productHTML string

var productPage = template.Must(template.New("product").Parse(productHTML))

// Routes adds the shop's pages and API to mux.
func Routes(mux *http.ServeMux, catalog Catalog, log *slog.Logger) {
	h := handlers{catalog}
	mux.Handle("GET /products/{id}", Handle(log, h.page))
	mux.Handle("GET /api/products", Handle(log, h.list))
	mux.Handle("POST /api/products", Handle(log, h.create))
	mux.Handle("GET /api/products/{id}", Handle(log, h.get))
	mux.Handle("PATCH /api/products/{id}", Handle(log, h.change))
	mux.Handle("DELETE /api/products/{id}", Handle(log, h.delete))
	mux.Handle("POST /api/products/{id}/purchase", Handle(log, h.purchase))
	mux.Handle("POST /api/checkout", Handle(log, h.checkout))
	mux.Handle("PUT /api/categories/{category}/promotion", Handle(log, h.promote))
	mux.Handle("GET /healthz", Handle(log, h.health))
}

// Handle turns the error that fn returns into a status and a JSON message.
func Handle(log *slog.Logger, fn func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch err := fn(w, r); {
		case err == nil:
		case errors.Is(err, ErrInvalid):
			WriteError(w, http.StatusBadRequest, err.Error())
		case errors.Is(err, errTooLarge):
			WriteError(w, http.StatusRequestEntityTooLarge, err.Error())
		case errors.Is(err, sql.ErrNoRows):
			WriteError(w, http.StatusNotFound, "no such product")
		case errors.Is(err, ErrNoProduct):
			WriteError(w, http.StatusNotFound, err.Error())
		case errors.Is(err, ErrOutOfStock):
			WriteError(w, http.StatusConflict, err.Error())
		case errors.Is(err, tiered.ErrOverloaded):
			w.Header().Set("Retry-After", "1")
			WriteError(w, http.StatusServiceUnavailable, "the shop is overloaded; try again shortly")
		default:
			if r.Context().Err() == nil {
				log.Error("request failed", "route", r.Pattern, "error", err)
			}
			WriteError(w, http.StatusInternalServerError, "internal error")
		}
	}
}

type handlers struct {
	catalog Catalog
}

func (h handlers) lookup(w http.ResponseWriter, r *http.Request) (Product, error) {
	id, err := ParseID(r.PathValue("id"))
	if err != nil {
		return Product{}, err
	}
	result, err := h.catalog.Product(r.Context(), id)
	if err == nil || errors.Is(err, tiered.ErrNotFound) {
		w.Header().Set(TierHeader, result.Source.String())
	}
	return result.Value, err
}

func (h handlers) get(w http.ResponseWriter, r *http.Request) error {
	p, err := h.lookup(w, r)
	return Reply(w, http.StatusOK, p, err)
}

func (h handlers) page(w http.ResponseWriter, r *http.Request) error {
	p, err := h.lookup(w, r)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	return productPage.Execute(w, p)
}

func (h handlers) list(w http.ResponseWriter, r *http.Request) error {
	q, err := readListing(r)
	if err != nil {
		return err
	}
	var products []Product
	if q.ids != nil {
		products, err = h.catalog.Products(r.Context(), q.ids)
	} else {
		products, err = h.catalog.List(r.Context(), q.category, q.after, q.limit)
	}
	return Reply(w, http.StatusOK, products, err)
}

func (h handlers) create(w http.ResponseWriter, r *http.Request) error {
	draft, err := ReadJSON[Draft](w, r)
	if err != nil {
		return err
	}
	p, err := h.catalog.Create(r.Context(), draft)
	if err == nil {
		w.Header().Set("Location", fmt.Sprint("/api/products/", p.ID))
	}
	return Reply(w, http.StatusCreated, p, err)
}

func (h handlers) change(w http.ResponseWriter, r *http.Request) error {
	id, change, err := ReadWrite[Change](w, r)
	if err != nil {
		return err
	}
	p, err := h.catalog.Change(r.Context(), id, change)
	return Reply(w, http.StatusOK, p, err)
}

func (h handlers) purchase(w http.ResponseWriter, r *http.Request) error {
	id, order, err := ReadWrite[struct {
		Quantity int64 `json:"quantity"`
	}](w, r)
	if err != nil {
		return err
	}
	p, err := h.catalog.Purchase(r.Context(), id, order.Quantity)
	return Reply(w, http.StatusOK, p, err)
}

func (h handlers) checkout(w http.ResponseWriter, r *http.Request) error {
	order, err := ReadJSON[struct {
		Items []Item `json:"items"`
	}](w, r)
	if err != nil {
		return err
	}
	products, err := h.catalog.Checkout(r.Context(), order.Items)
	return Reply(w, http.StatusOK, products, err)
}

func (h handlers) delete(w http.ResponseWriter, r *http.Request) error {
	id, err := ParseID(r.PathValue("id"))
	if err != nil {
		return err
	}
	if err := h.catalog.Delete(r.Context(), id); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (h handlers) promote(w http.ResponseWriter, r *http.Request) error {
	body, err := ReadJSON[struct {
		Promotion *string `json:"promotion"`
	}](w, r)
	if err != nil {
		return err
	}
	if body.Promotion == nil {
		return invalid(`promotion is required; "" ends one`)
	}
	n, err := h.catalog.Promote(r.Context(), r.PathValue("category"), *body.Promotion)
	return Reply(w, http.StatusOK, map[string]int64{"products": n}, err)
}

// health stays 200 while the cache is degraded. Every node loses Redis at
// once, and a load balancer must not drop them all for it.
func (h handlers) health(w http.ResponseWriter, _ *http.Request) error {
	health, status := h.catalog.Cache.Health(), http.StatusOK
	if !health.Ready {
		status = http.StatusServiceUnavailable
	}
	// Anyone may ask, and the error after a problem's colon can name a server
	// or a user. The cache has logged it.
	for i, problem := range health.Problems {
		if part, _, hasCause := strings.Cut(problem, ":"); hasCause {
			health.Problems[i] = part + ": see the node's log"
		}
	}
	return Reply(w, status, struct {
		Ready    bool     `json:"ready"`
		Degraded bool     `json:"degraded"`
		Problems []string `json:"problems,omitempty"`
	}{health.Ready, health.Degraded, health.Problems}, nil)
}
