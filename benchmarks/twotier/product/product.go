// Package product is the value that the two-tier and codec benchmarks cache.
package product

import (
	"strconv"
	"time"
)

// A Product takes about 250 bytes as JSON.
type Product struct {
	ID          int64     `json:"id"`
	SKU         string    `json:"sku"`
	Name        string    `json:"name"`
	Description string    `json:"description"`
	PriceCents  int64     `json:"price_cents"`
	Stock       int       `json:"stock"`
	Rating      float64   `json:"rating"`
	Tags        []string  `json:"tags"`
	UpdatedAt   time.Time `json:"updated_at"`
}

// New returns the product with an id.
func New(id int64) Product {
	return Product{
		ID: id, SKU: "KT-" + strconv.FormatInt(id, 10), Name: "Electric kettle, 1.7 l",
		Description: "Brushed steel, with a limescale filter and a cool handle.",
		PriceCents:  3499, Stock: 120, Rating: 4.6, Tags: []string{"kitchen", "steel"},
		UpdatedAt: time.Date(2026, 3, 14, 9, 26, 53, 589793238, time.UTC),
	}
}
