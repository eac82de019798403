package tiered_test

import (
	"context"
	"iter"
	"log"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/internal/exampletb"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

// Product is what the examples cache.
type Product struct {
	ID    int64
	Name  string
	Brand string
	Price int
	Sizes []string
}

// Repo is the examples' database.
type Repo struct {
	Queries atomic.Int64

	mu     sync.Mutex
	rows   map[int64]Product
	outage error
}

func NewRepo() *Repo {
	return &Repo{rows: map[int64]Product{
		1: {ID: 1, Name: "Kettle", Brand: "acme", Price: 30, Sizes: []string{"1 l", "2 l"}},
		2: {ID: 2, Name: "Toaster", Brand: "acme", Price: 45},
		3: {ID: 3, Name: "Teapot", Brand: "other", Price: 12},
	}}
}

func (r *Repo) Product(ctx context.Context, id int64) (Product, error) {
	found, err := r.Products(ctx, []int64{id})
	if _, ok := found[id]; !ok && err == nil {
		err = tiered.ErrNotFound
	}
	return found[id], err
}

func (r *Repo) Products(_ context.Context, ids []int64) (map[int64]Product, error) {
	r.Queries.Add(1)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.outage != nil {
		return nil, r.outage
	}
	found := maps.Clone(r.rows)
	maps.DeleteFunc(found, func(id int64, _ Product) bool { return !slices.Contains(ids, id) })
	return found, nil
}

func (r *Repo) IDs(context.Context) iter.Seq2[int64, error] {
	return func(yield func(int64, error) bool) {
		r.mu.Lock()
		rows := maps.Clone(r.rows)
		r.mu.Unlock()
		for id := range rows {
			if !yield(id, nil) {
				return
			}
		}
	}
}

// SetPrice makes the row if there is none, and returns it as committed.
func (r *Repo) SetPrice(_ context.Context, id int64, price int) (Product, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.rows[id]
	p.ID, p.Price = id, price
	r.rows[id] = p
	return p, nil
}

func (r *Repo) Remove(_ context.Context, id int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.rows, id)
	return nil
}

// Fail makes reads fail from now on.
func (r *Repo) Fail(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.outage = err
}

// setUpShop returns a context, a database and the options of a cache over it.
func setUpShop() (context.Context, *Repo, tiered.Options[int64, Product]) {
	repo := NewRepo()
	return context.Background(), repo, tiered.Options[int64, Product]{Name: "product", Load: repo.Product}
}

// twoNodes starts two nodes that share a Redis.
func twoNodes(opts tiered.Options[int64, Product]) (_ *tieredtest.Cluster[int64, Product], stop func()) {
	t := new(exampletb.T)
	return tieredtest.New(t, 2, opts), t.End
}

// orExit and exitOn keep error handling out of the examples' way.
func orExit[T any](v T, err error) T {
	exitOn(err)
	return v
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
