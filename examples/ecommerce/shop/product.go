// Package shop is a product catalogue served through a [tiered.Cache]. It is
// the part of the example that is meant to be copied:
//
//   - [Repository] is the SQL, and knows nothing of the cache.
//   - [Catalog] puts the cache in front of it and reports every write.
//   - [Routes] is the HTTP interface.
package shop

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

// A Product is one row of the catalogue.
type Product struct {
	ID         int64  `json:"id"`
	Name       string `json:"name"`
	PriceCents int64  `json:"price_cents"`
	Stock      int64  `json:"stock"`
	Promotion  string `json:"promotion"`
	Category   string `json:"category"`
	// Revision counts the writes to the row. The cache does not need it; it
	// lets a client tell which of two answers is older.
	Revision int64 `json:"revision"`
}

// Price returns the price as a page shows it.
func (p Product) Price() string {
	return fmt.Sprintf("$%d.%02d", p.PriceCents/100, p.PriceCents%100)
}

// A Draft is a product that has not been stored yet.
type Draft struct {
	Name     string `json:"name"`
	Category string `json:"category"`
	Change
}

// A Change holds new values for a product. Nil fields stay as they are.
type Change struct {
	PriceCents *int64  `json:"price_cents,omitempty"`
	Stock      *int64  `json:"stock,omitempty"`
	Promotion  *string `json:"promotion,omitempty"`
}

var (
	// ErrInvalid is wrapped by errors that say what is wrong with the input.
	ErrInvalid = errors.New("invalid request")

	// ErrOutOfStock means that a purchase asked for more than is left.
	ErrOutOfStock = errors.New("not enough stock")

	// ErrNoProduct is wrapped by an error that says which item of a checkout does not exist.
	ErrNoProduct = errors.New("no such product")
)

const (
	maxAmount = 1_000_000_000 // of cents or of items
	maxText   = 200           // characters
)

// A category has one spelling, so that the database and the cache's tag agree
// on which products it holds whatever the collation.
var categoryPattern = regexp.MustCompile(`^[a-z0-9-]{1,40}$`)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

func checkCategory(category string) error {
	if !categoryPattern.MatchString(category) {
		return invalid("category must be 1 to 40 lower-case letters, digits or hyphens")
	}
	return nil
}

// Check returns an error that wraps [ErrInvalid] if the change is empty or out of range.
func (c Change) Check() error {
	switch {
	case c == Change{}:
		return invalid("give at least one of price_cents, stock and promotion")
	case c.PriceCents != nil && (*c.PriceCents < 0 || *c.PriceCents > maxAmount):
		return invalid("price_cents must be from 0 to %d", maxAmount)
	case c.Stock != nil && (*c.Stock < 0 || *c.Stock > maxAmount):
		return invalid("stock must be from 0 to %d", maxAmount)
	case c.Promotion != nil && utf8.RuneCountInString(*c.Promotion) > maxText:
		return invalid("promotion must be at most %d characters", maxText)
	}
	return nil
}

func (d Draft) checkComplete() error {
	switch {
	case strings.TrimSpace(d.Name) == "" || utf8.RuneCountInString(d.Name) > maxText:
		return invalid("name must be 1 to %d characters", maxText)
	case d.PriceCents == nil:
		return invalid("price_cents is required")
	}
	if err := d.Check(); err != nil {
		return err
	}
	return checkCategory(d.Category)
}
