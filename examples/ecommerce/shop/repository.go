package shop

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"iter"
	"slices"
	"strings"

	"golang.org/x/sync/semaphore"
)

// A Repository reads and writes the products table, in SQL that MySQL and
// SQLite share. A missing product is [sql.ErrNoRows].
type Repository struct {
	DB *sql.DB
	// Tills, if it is set, bounds the purchases that use the database at once. In a
	// flash sale they all wait for one row's lock, and would otherwise hold every
	// connection while readers need one.
	Tills *semaphore.Weighted
	// Postgres selects PostgreSQL's form of the two statements that differ there.
	// DB must still accept ? placeholders.
	Postgres bool
}

const selectProducts = `SELECT id, name, price_cents, stock, promotion, category, revision FROM products `

func scanProduct(scan func(...any) error) (p Product, err error) {
	err = scan(&p.ID, &p.Name, &p.PriceCents, &p.Stock, &p.Promotion, &p.Category, &p.Revision)
	return p, err
}

// Product returns one product.
func (r Repository) Product(ctx context.Context, id int64) (Product, error) {
	return scanProduct(r.DB.QueryRowContext(ctx, selectProducts+`WHERE id = ?`, id).Scan)
}

// Products returns those of the products that exist. It needs at least one id.
func (r Repository) Products(ctx context.Context, ids []int64) (map[int64]Product, error) {
	return queryProducts(ctx, r.DB, ids)
}

// A querier is the database or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

func queryProducts(ctx context.Context, db querier, ids []int64) (map[int64]Product, error) {
	args := make([]any, len(ids))
	for i, id := range ids {
		args[i] = id
	}
	rows, err := db.QueryContext(ctx, selectProducts+`WHERE id IN (?`+strings.Repeat(",?", len(ids)-1)+`)`, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	products := make(map[int64]Product, len(ids))
	for rows.Next() {
		p, err := scanProduct(rows.Scan)
		if err != nil {
			return nil, err
		}
		products[p.ID] = p
	}
	return products, rows.Err()
}

// IDs lists every product's id, in order.
func (r Repository) IDs(ctx context.Context) iter.Seq2[int64, error] {
	return r.ids(ctx, `SELECT id FROM products ORDER BY id`)
}

// PageIDs lists up to limit ids above after, in order. An empty category means all.
func (r Repository) PageIDs(ctx context.Context, category string, after int64, limit int) iter.Seq2[int64, error] {
	if category == "" {
		return r.ids(ctx, `SELECT id FROM products WHERE id > ? ORDER BY id LIMIT ?`, after, limit)
	}
	return r.ids(ctx, `SELECT id FROM products WHERE category = ? AND id > ? ORDER BY id LIMIT ?`, category, after, limit)
}

func (r Repository) ids(ctx context.Context, query string, args ...any) iter.Seq2[int64, error] {
	return func(yield func(int64, error) bool) {
		rows, err := r.DB.QueryContext(ctx, query, args...)
		if err != nil {
			yield(0, err)
			return
		}
		defer rows.Close()
		for rows.Next() {
			var id int64
			err := rows.Scan(&id)
			if !yield(id, err) || err != nil {
				return
			}
		}
		if err := rows.Err(); err != nil {
			yield(0, err)
		}
	}
}

// Change applies c and returns the product as it was committed.
func (r Repository) Change(ctx context.Context, id int64, c Change) (Product, error) {
	p, _, err := r.update(ctx, id, `UPDATE products SET price_cents = COALESCE(?, price_cents),
		stock = COALESCE(?, stock), promotion = COALESCE(?, promotion), revision = revision + 1 WHERE id = ?`,
		c.PriceCents, c.Stock, c.Promotion, id)
	return p, err
}

const takeStock = `UPDATE products SET stock = stock - ?, revision = revision + 1 WHERE id = ? AND stock >= ?`

// TakeStock takes quantity from the stock, or fails with [ErrOutOfStock]. The
// database decides, under the row's lock; a cached stock level never does.
func (r Repository) TakeStock(ctx context.Context, id, quantity int64) (Product, error) {
	if r.Tills != nil {
		if err := r.Tills.Acquire(ctx, 1); err != nil {
			return Product{}, err
		}
		defer r.Tills.Release(1)
	}
	p, changed, err := r.update(ctx, id, takeStock, quantity, id, quantity)
	if err == nil && !changed {
		return Product{}, ErrOutOfStock
	}
	return p, err
}

// TakeItems is TakeStock for several products in one transaction. If it fails
// with [ErrOutOfStock] or [ErrNoProduct], it has taken nothing.
func (r Repository) TakeItems(ctx context.Context, items []Item) ([]Product, error) {
	tx, err := r.DB.BeginTx(ctx, nil)
	if err != nil {
		return nil, err
	}
	defer tx.Rollback() //nolint:errcheck // does nothing after Commit

	// Rows are locked in the order of their ids, so two checkouts cannot deadlock.
	// None is read until the end, since the first read fixes MySQL's snapshot.
	byID := func(a, b Item) int { return cmp.Compare(a.ID, b.ID) }
	for _, item := range slices.SortedFunc(slices.Values(items), byID) {
		n, err := affected(tx.ExecContext(ctx, takeStock, item.Quantity, item.ID, item.Quantity))
		if err != nil {
			return nil, err
		}
		if n == 0 {
			return nil, whyNotTaken(ctx, tx, item)
		}
	}
	found, err := queryProducts(ctx, tx, idsOf(items))
	if err != nil {
		return nil, err
	}
	if err := tx.Commit(); err != nil {
		return nil, err
	}
	products := make([]Product, len(items))
	for i, item := range items {
		products[i] = found[item.ID]
	}
	return products, nil
}

func whyNotTaken(ctx context.Context, tx *sql.Tx, item Item) error {
	found, err := queryProducts(ctx, tx, []int64{item.ID})
	if err != nil {
		return err
	}
	if p, exists := found[item.ID]; exists {
		return fmt.Errorf("%w: product %d has %d left, and the checkout asks for %d", ErrOutOfStock, p.ID, p.Stock, item.Quantity)
	}
	return fmt.Errorf("%w: %d", ErrNoProduct, item.ID)
}

// update runs a statement and reads the row back in the same transaction.
func (r Repository) update(ctx context.Context, id int64, statement string, args ...any) (p Product, changed bool, err error) {
	tx, err := r.DB.BeginTx(ctx, nil)
	if err != nil {
		return p, false, err
	}
	defer tx.Rollback() //nolint:errcheck // does nothing after Commit
	n, err := affected(tx.ExecContext(ctx, statement, args...))
	if err != nil {
		return p, false, err
	}
	if p, err = scanProduct(tx.QueryRowContext(ctx, selectProducts+`WHERE id = ?`, id).Scan); err != nil {
		return p, false, err
	}
	return p, n > 0, tx.Commit()
}

// Insert stores a new product under an id that no product has had.
func (r Repository) Insert(ctx context.Context, d Draft) (Product, error) {
	p := Product{Name: d.Name, Category: d.Category, PriceCents: orZero(d.PriceCents),
		Stock: orZero(d.Stock), Promotion: orZero(d.Promotion), Revision: 1}
	const insert = `INSERT INTO products (name, price_cents, stock, promotion, category, revision) VALUES (?, ?, ?, ?, ?, ?)`
	args := []any{p.Name, p.PriceCents, p.Stock, p.Promotion, p.Category, p.Revision}
	if r.Postgres {
		err := r.DB.QueryRowContext(ctx, insert+` RETURNING id`, args...).Scan(&p.ID)
		return p, err
	}
	result, err := r.DB.ExecContext(ctx, insert, args...)
	if err != nil {
		return Product{}, err
	}
	p.ID, err = result.LastInsertId()
	return p, err
}

// Delete removes a product.
func (r Repository) Delete(ctx context.Context, id int64) error {
	n, err := affected(r.DB.ExecContext(ctx, `DELETE FROM products WHERE id = ?`, id))
	if err == nil && n == 0 {
		return sql.ErrNoRows
	}
	return err
}

// Promote sets the promotion of a whole category and counts its products.
func (r Repository) Promote(ctx context.Context, category, promotion string) (int64, error) {
	rows := `category = ?`
	if r.Postgres {
		// It would lock them in the order of storage, and deadlock with a checkout.
		rows = `id IN (SELECT id FROM products WHERE category = ? ORDER BY id FOR UPDATE)`
	}
	return affected(r.DB.ExecContext(ctx,
		`UPDATE products SET promotion = ?, revision = revision + 1 WHERE `+rows, promotion, category))
}

func affected(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func orZero[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}
