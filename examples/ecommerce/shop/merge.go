package shop

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"time"
)

// mergeWait is the longest that a load waits for the query ahead of it.
const mergeWait = 5 * time.Millisecond

// A merger turns concurrent loads of single products into one query. A lone load
// runs at once, and those that arrive during a query share the next. A query costs
// far more than another row in it, so the busier a cold node is, the less each miss costs.
//
// A load never joins a query that has begun, which might have missed a write.
type merger struct {
	query func(context.Context, []int64) (map[int64]Product, error)
	turn  chan struct{} // full while a query runs

	mu   sync.Mutex
	next *mergedQuery // nil if no load is waiting
}

// A mergedQuery is run by the first of its loads.
type mergedQuery struct {
	ids  []int64
	done chan struct{}

	// Set before done is closed.
	products map[int64]Product
	err      error
}

func newMerger(query func(context.Context, []int64) (map[int64]Product, error)) *merger {
	return &merger{query: query, turn: make(chan struct{}, 1)}
}

// load is the cache's loader. Other loads may depend on ctx, which is safe because
// the cache does not end a load when its reader gives up.
func (m *merger) load(ctx context.Context, id int64) (Product, error) {
	q, first := m.join(id)
	if first {
		m.run(ctx, q)
	}
	<-q.done
	p, found := q.products[id]
	if q.err == nil && !found {
		return p, sql.ErrNoRows
	}
	return p, q.err
}

func (m *merger) join(id int64) (q *mergedQuery, first bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if first = m.next == nil; first {
		m.next = &mergedQuery{done: make(chan struct{}), err: errQueryPanicked}
	}
	m.next.ids = append(m.next.ids, id)
	return m.next, first
}

var errQueryPanicked = errors.New("the query that this load shared has panicked")

func (m *merger) run(ctx context.Context, q *mergedQuery) {
	defer close(q.done)
	select {
	case m.turn <- struct{}{}:
		defer func() { <-m.turn }()
	case <-time.After(mergeWait):
	}
	m.mu.Lock()
	m.next = nil
	m.mu.Unlock()
	q.products, q.err = m.query(ctx, q.ids)
}
