package shop

import (
	"context"
	"errors"
	"slices"

	"github.com/tiercache/tiercache/tiered"
)

// MaxItems is the most products in one checkout, and so the most rows that it locks.
const MaxItems = 100

// An Item is one line of a checkout.
type Item struct {
	ID       int64 `json:"id"`
	Quantity int64 `json:"quantity"`
}

// Checkout takes every item from the stock, or none, and returns the products as
// they were committed, in the order of the items. Trouble with Redis does not
// make it fail, so a checkout that was committed is not retried.
func (c Catalog) Checkout(ctx context.Context, items []Item) (products []Product, err error) {
	if err := checkItems(items); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	var refusal error
	err = tiered.Transact(ctx, func(ctx context.Context) (err error) {
		// This marks the products now, and invalidates them when Transact ends. It
		// comes first so that no row stays locked while Redis is slow.
		if err := c.Cache.Invalidate(ctx, idsOf(items)...); err != nil {
			return err
		}
		products, err = c.Repo.TakeItems(ctx, items)
		if errors.Is(err, ErrOutOfStock) || errors.Is(err, ErrNoProduct) {
			// Nothing was committed. Given an error, Transact would have to assume
			// that a commit may yet happen, and cache these products only briefly.
			refusal, err = err, nil
		}
		return err
	})
	return products, errors.Join(err, refusal)
}

func checkItems(items []Item) error {
	if len(items) == 0 || len(items) > MaxItems {
		return invalid("items must list 1 to %d products", MaxItems)
	}
	ids := idsOf(items)
	for i, item := range items {
		switch {
		case item.ID < 1:
			return invalid("item %d needs an id, from 1 up", i+1)
		case item.Quantity < 1 || item.Quantity > maxAmount:
			return invalid("the quantity of product %d must be from 1 to %d", item.ID, maxAmount)
		case slices.Contains(ids[:i], item.ID):
			return invalid("product %d is listed twice", item.ID)
		}
	}
	return nil
}

func idsOf(items []Item) []int64 {
	ids := make([]int64, len(items))
	for i, item := range items {
		ids[i] = item.ID
	}
	return ids
}
