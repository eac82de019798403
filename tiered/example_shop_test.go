package tiered_test

import (
	"context"
	"iter"
	"log"
	"maps"
	"slices"
	"strings"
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

	Slug, Category string
}

// Repo is the examples' database.
type Repo struct {
	Queries  atomic.Int64
	inserted atomic.Int64

	mu     sync.Mutex
	rows   map[int64]Product
	outage error
}

func NewRepo() *Repo {
	return &Repo{rows: map[int64]Product{
		1: {ID: 1, Name: "Kettle", Brand: "acme", Price: 30, Sizes: []string{"1 l", "2 l"}, Slug: "kettle", Category: "kitchen"},
		2: {ID: 2, Name: "Toaster", Brand: "acme", Price: 45, Slug: "toaster", Category: "kitchen"},
		3: {ID: 3, Name: "Teapot", Brand: "other", Price: 12, Slug: "teapot", Category: "kitchen"},
	}}
}

func (r *Repo) Product(ctx context.Context, id int64) (Product, error) {
	found, err := r.Products(ctx, []int64{id})
	if _, ok := found[id]; !ok && err == nil {
		err = tiered.ErrNotFound
	}
	return found[id], err
}

func (r *Repo) Products(ctx context.Context, ids []int64) (map[int64]Product, error) {
	r.Queries.Add(1)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.outage != nil {
		return nil, r.outage
	}
	found := maps.Clone(r.table(ctx))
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
func (r *Repo) SetPrice(ctx context.Context, id int64, price int) (Product, error) {
	return r.change(ctx, id, func(p *Product) { p.Price = price })
}

func (r *Repo) SetSlug(ctx context.Context, id int64, slug string) (Product, error) {
	return r.change(ctx, id, func(p *Product) { p.Slug = slug })
}

// Insert returns the new row's id.
func (r *Repo) Insert(ctx context.Context, draft Product) (int64, error) {
	id := 3 + r.inserted.Add(1)
	_, err := r.change(ctx, id, func(p *Product) { *p = draft })
	return id, err
}

func (r *Repo) change(ctx context.Context, id int64, edit func(*Product)) (Product, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.table(ctx)[id]
	edit(&p)
	p.ID = id
	r.table(ctx)[id] = p
	return p, nil
}

type repoTx struct{}

// InTx runs fn in a transaction, which the other methods take from the context.
// It commits unless fn fails.
func (r *Repo) InTx(ctx context.Context, fn func(context.Context) error) error {
	r.mu.Lock()
	draft := maps.Clone(r.rows)
	r.mu.Unlock()
	if err := fn(context.WithValue(ctx, repoTx{}, draft)); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rows = draft
	return nil
}

func (r *Repo) table(ctx context.Context) map[int64]Product {
	if draft, ok := ctx.Value(repoTx{}).(map[int64]Product); ok {
		return draft
	}
	return r.rows
}

// IDBySlug ignores case.
func (r *Repo) IDBySlug(ctx context.Context, slug string) (int64, error) {
	ids := r.idsByPrice(ctx, func(p Product) bool { return strings.EqualFold(p.Slug, slug) })
	if len(ids) == 0 {
		return 0, tiered.ErrNotFound
	}
	return ids[0], nil
}

// IDsInCategory lists the cheapest first.
func (r *Repo) IDsInCategory(ctx context.Context, category string) ([]int64, error) {
	return r.idsByPrice(ctx, func(p Product) bool { return p.Category == category }), nil
}

func (r *Repo) idsByPrice(ctx context.Context, wanted func(Product) bool) []int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	rows := r.table(ctx)
	ids := slices.DeleteFunc(slices.Sorted(maps.Keys(rows)), func(id int64) bool { return !wanted(rows[id]) })
	slices.SortStableFunc(ids, func(a, b int64) int { return rows[a].Price - rows[b].Price })
	return ids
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
