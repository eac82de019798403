package shop

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/tiercache/tiercache/tiered"
)

// queryTimeout bounds the queries that the cache does not. Loads and the
// functions given to Update get the same from it by default.
const queryTimeout = 10 * time.Second

// CacheOptions returns the shop's cache settings, but for Redis and the logger.
func CacheOptions(repo Repository) tiered.Options[int64, Product] {
	return tiered.Options[int64, Product]{
		Name:     "product",
		Load:     newMerger(repo.Products).load,
		LoadMany: repo.Products,
		NotFound: sql.ErrNoRows,

		MaxEntries:  10_000,
		LocalTTL:    5 * time.Minute,
		RemoteTTL:   time.Hour,
		Consistency: tiered.ConsistencyOptions{SweepInterval: 30 * time.Second},
		// A page has 50 ms. A miss may wait out one Redis call and another
		// node's load, and must leave time for the database.
		Remote: tiered.RemoteOptions{ReadBudget: 20 * time.Millisecond, LeaseWait: 20 * time.Millisecond},

		Values: tiered.ValueOptions[int64, Product]{
			Tags: func(_ int64, p Product) []string { return []string{categoryTag(p.Category)} },
		},
		Filter: tiered.FilterOptions[int64]{Keys: repo.IDs, ExpectedKeys: 100_000},
		Loader: tiered.LoaderOptions[int64, Product]{MaxConcurrent: 32, MaxPerSecond: 10_000, BreakAfter: 20},
	}
}

func categoryTag(category string) string { return "category:" + category }

// A Catalog reads products through the cache and tells it of every write.
type Catalog struct {
	Repo  Repository
	Cache *tiered.Cache[int64, Product]
	// Categories is set by [NewCatalog]. Without it each category page takes a query.
	Categories *tiered.List[string, int64, Product]
}

// Product returns one product and the tier that had it.
func (c Catalog) Product(ctx context.Context, id int64) (tiered.Result[Product], error) {
	return c.Cache.Lookup(ctx, id)
}

// Products returns the products that exist, in the order of ids.
func (c Catalog) Products(ctx context.Context, ids []int64) ([]Product, error) {
	found, err := c.Cache.GetMany(ctx, ids)
	if err != nil {
		return nil, err
	}
	products := make([]Product, 0, len(found))
	for _, id := range ids {
		if p, ok := found[id]; ok {
			products = append(products, p)
		}
	}
	return products, nil
}

// Change sets a product's price, stock or promotion.
func (c Catalog) Change(ctx context.Context, id int64, change Change) (Product, error) {
	if err := change.Check(); err != nil {
		return Product{}, err
	}
	return c.Cache.Update(ctx, id, func(ctx context.Context) (Product, error) {
		return c.Repo.Change(ctx, id, change)
	})
}

// Purchase takes quantity from a product's stock. Trouble with Redis does not
// make it fail, so a purchase that was committed is not retried.
func (c Catalog) Purchase(ctx context.Context, id, quantity int64) (Product, error) {
	if quantity < 1 || quantity > maxAmount {
		return Product{}, invalid("quantity must be from 1 to %d", maxAmount)
	}
	return c.Cache.Update(ctx, id, func(ctx context.Context) (Product, error) {
		return c.Repo.TakeStock(ctx, id, quantity)
	})
}

// Delete removes a product.
func (c Catalog) Delete(ctx context.Context, id int64) error {
	return c.Cache.Delete(ctx, id, func(ctx context.Context) error { return c.Repo.Delete(ctx, id) })
}

// Create adds a product. Its category is named before the insert, and so is right
// even if this process dies after it. The id is known only then: the cache forgets
// any "not found" for it, and adds it to its filter.
func (c Catalog) Create(ctx context.Context, d Draft) (p Product, err error) {
	if err := d.checkComplete(); err != nil {
		return Product{}, err
	}
	ctx, cancel := detach(ctx)
	defer cancel()
	err = tiered.Transact(ctx, func(ctx context.Context) (err error) {
		if c.Categories != nil {
			if err := c.Categories.Invalidate(ctx, d.Category); err != nil {
				return err
			}
		}
		if p, err = c.Repo.Insert(ctx, d); err != nil {
			p = Product{}
			return err
		}
		return c.Cache.Invalidate(ctx, p.ID)
	})
	return p, err
}

// Promote sets the promotion of a whole category and counts its products. One
// tag invalidates them all.
func (c Catalog) Promote(ctx context.Context, category, promotion string) (int64, error) {
	if err := checkCategory(category); err != nil {
		return 0, err
	}
	if err := (Change{Promotion: &promotion}).Check(); err != nil {
		return 0, err
	}
	ctx, cancel := detach(ctx)
	defer cancel()
	n, err := c.Repo.Promote(ctx, category, promotion)
	// Also after an error: a statement whose reply was lost may have committed.
	told := c.Cache.InvalidateTags(context.WithoutCancel(ctx), categoryTag(category))
	return n, errors.Join(err, unlessDeferred(told))
}

// detach keeps a client that hangs up from ending a write half way, committed
// but not reported to the cache.
func detach(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), queryTimeout)
}

// unlessDeferred drops ErrDeferred: the cache repeats the write when Redis returns.
func unlessDeferred(err error) error {
	if errors.Is(err, tiered.ErrDeferred) {
		return nil
	}
	return err
}
