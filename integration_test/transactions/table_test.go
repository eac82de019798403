package transactions

import (
	"context"
	"fmt"
	"strconv"
	"strings"
)

// The table starts with the products 1 to rowCount, each with fullStock. The odd
// ones are toys, and the even ones tools.
const (
	rowCount  = 20
	fullStock = 100
)

const createTable = `CREATE TABLE products (
	id BIGINT PRIMARY KEY, category VARCHAR(20) NOT NULL, stock BIGINT NOT NULL CHECK (stock >= 0))`

// span returns the ids from first to last.
func span(first, last int64) (ids []int64) {
	for id := first; id <= last; id++ {
		ids = append(ids, id)
	}
	return ids
}

// whereID spells the ids out, since the two databases write parameters differently.
func whereID(ids []int64) string {
	texts := make([]string, len(ids))
	for i, id := range ids {
		texts[i] = strconv.FormatInt(id, 10)
	}
	return " WHERE id IN (" + strings.Join(texts, ",") + ")"
}

func insertRows(ctx context.Context, db store, ids ...int64) error {
	rows := make([]string, len(ids))
	for i, id := range ids {
		rows[i] = fmt.Sprintf("(%d, '%s', %d)", id, []string{"tools", "toys"}[id%2], fullStock)
	}
	return db.exec(ctx, "INSERT INTO products VALUES "+strings.Join(rows, ","))
}

// takeOne takes one from the stock of each product, and tells no cache.
func takeOne(ctx context.Context, db store, ids ...int64) error {
	return db.exec(ctx, "UPDATE products SET stock = stock - 1"+whereID(ids))
}

func selectRows(ctx context.Context, db store, ids []int64) (map[int64]Product, error) {
	rows, err := db.query(ctx, "SELECT id, category, stock FROM products"+whereID(ids))
	products := make(map[int64]Product, len(rows))
	for _, p := range rows {
		products[p.ID] = p
	}
	return products, err
}
