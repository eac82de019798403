package shop

import (
	"context"
	"errors"
	"strings"

	"github.com/tiercache/tiercache/tiered"
)

// NewCatalog returns a catalog whose category pages are cached too. Call it once for a cache.
func NewCatalog(repo Repository, cache *tiered.Cache[int64, Product]) (Catalog, error) {
	categories, err := tiered.NewList(cache, tiered.ListOptions[string, int64, Product]{
		Name: "category",
		Of:   func(p Product) string { return p.Category },
		Key:  strings.ToLower,
		Load: func(ctx context.Context, category string) ([]int64, error) {
			return repo.pageIDs(ctx, category, 0, tiered.MaxListIDs+1)
		},
		// No change moves a product or reorders its category, so only Create names the list.
		Manual: true,
	})
	return Catalog{Repo: repo, Cache: cache, Categories: categories}, err
}

// List returns a page of a category, or of all products, in the order of their
// ids. The products come from the cache, and so do a category's ids.
func (c Catalog) List(ctx context.Context, category string, after int64, limit int) ([]Product, error) {
	if category != "" && c.Categories != nil && limit > 0 {
		page, err := c.Categories.PageFrom(ctx, category, func(id int64) bool { return id > after }, limit)
		// The database can page a category that is too long, or spelled in ways that only it takes for equal.
		if !errors.Is(err, tiered.ErrTooLarge) && !errors.Is(err, tiered.ErrMismatch) {
			return page.Rows, err
		}
	}
	query, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	ids, err := c.Repo.pageIDs(query, category, after, limit)
	if err != nil {
		return nil, err
	}
	return c.Products(ctx, ids)
}

func (r Repository) pageIDs(ctx context.Context, category string, after int64, limit int) (ids []int64, _ error) {
	for id, err := range r.PageIDs(ctx, category, after, limit) {
		if err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, nil
}
