package transactions

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

// nested runs fn under a savepoint, in a Transact call of its own.
func (s *site) nested(ctx context.Context, fn func(context.Context) error) error {
	return tiered.Transact(ctx, func(ctx context.Context) error {
		require.NoError(s.t, s.db.exec(ctx, "SAVEPOINT inner_work"))
		if err := fn(ctx); err != nil {
			require.NoError(s.t, s.db.exec(ctx, "ROLLBACK TO SAVEPOINT inner_work"))
			return err
		}
		return s.db.exec(ctx, "RELEASE SAVEPOINT inner_work")
	})
}

// sellInInnerTransactions sells product 1 in the recipe's own nested call, and 2 under a savepoint.
func (s *site) sellInInnerTransactions(ctx context.Context, n *node) {
	require.NoError(s.t, s.db.InTx(ctx, func(ctx context.Context) error { s.sell(ctx, n, 1); return nil }))
	require.NoError(s.t, s.nested(ctx, func(ctx context.Context) error { s.sell(ctx, n, 2); return nil }))
	s.readMeanwhile(1, 2)
	s.requireStock(ctx, n, fullStock-1, 1, 2)
}

func innerTransactionWaitsForTheOuterCommit(t *testing.T, s *site) {
	a, _ := s.start()
	s.fill(1, 2)
	require.NoError(t, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.sellInInnerTransactions(ctx, a)
		return nil
	}))
	s.requireStock(t.Context(), a, fullStock-1, 1, 2)
	s.requireSettled(fullStock-1, 1, 2)
}

func outerRollbackUndoesAnInnerSuccess(t *testing.T, s *site) {
	a, _ := s.start()
	s.fill(1, 2)
	require.Equal(t, errChangedMind, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.sellInInnerTransactions(ctx, a)
		return errChangedMind
	}))
	s.requireSettled(fullStock, 1, 2)
}

func rollbackToASavepointKeepsTheRest(t *testing.T, s *site) {
	const outer, both, inner = 1, 2, 3
	a, _ := s.start()
	s.fill(outer, both, inner)
	require.NoError(t, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.sell(ctx, a, outer, both)
		require.Equal(t, errChangedMind, s.nested(ctx, func(ctx context.Context) error {
			s.sell(ctx, a, both, inner)
			s.requireStock(ctx, a, fullStock-2, both)
			s.requireStock(ctx, a, fullStock-1, outer, inner)
			return errChangedMind
		}))
		s.requireStock(ctx, a, fullStock-1, outer, both)
		s.requireStock(ctx, a, fullStock, inner)
		s.readMeanwhile(outer, both, inner)
		return nil
	}))
	s.requireSettled(fullStock-1, outer, both)
	s.requireSettled(fullStock, inner)
}

func severalCachesAndClientsEndTogether(t *testing.T, s *site) {
	shared, otherRedis := s.redis.Client(), testserver.Start(t)
	products, secondHandle := s.start()
	listings, _ := s.start(func(o *options) { o.Name = "listing" })
	offers := s.startOne(func(o *options) { o.Name, o.Redis = "offer", shared })
	prices := s.startOne(func(o *options) { o.Name, o.Redis = "price", shared })
	elsewhere, _ := s.start(func(o *options) { o.Name, o.Redis = "report", otherRedis.Client() })
	alone := s.startOne(func(o *options) { o.Name, o.Redis = "memo", nil })
	written := []*node{products, listings, offers, prices, elsewhere, alone}
	s.fill(1)

	for _, ending := range []error{errChangedMind, nil} {
		require.Equal(t, ending, s.db.InTx(t.Context(), func(ctx context.Context) error {
			require.NoError(t, takeOne(ctx, s.db, 1))
			for _, n := range written {
				require.NoError(t, n.Invalidate(ctx, 1))
			}
			s.readMeanwhile(1)
			for _, n := range append(written, secondHandle) {
				s.requireStock(ctx, n, fullStock-1, 1)
			}
			return ending
		}))
	}
	for _, n := range written {
		s.requireStock(t.Context(), n, fullStock-1, 1)
	}
	s.requireSettled(fullStock-1, 1)
}

func goroutinesShareTheTransaction(t *testing.T, s *site) {
	var connection sync.Mutex // a transaction takes one query at a time
	a, _ := s.start(func(o *options) {
		o.Load = func(ctx context.Context, id int64) (Product, error) {
			connection.Lock()
			defer connection.Unlock()
			return s.db.Product(ctx, id)
		}
	})
	ids := span(1, rowCount)
	s.fill(ids...)
	for _, ending := range []error{errChangedMind, nil} {
		require.Equal(t, ending, s.db.InTx(t.Context(), func(ctx context.Context) error {
			var workers sync.WaitGroup
			for _, id := range ids {
				workers.Go(func() {
					connection.Lock()
					assert.NoError(t, takeOne(ctx, s.db, id))
					connection.Unlock()
					assert.NoError(t, a.Invalidate(ctx, id))
					p, err := a.Get(ctx, id)
					assert.NoError(t, err)
					assert.EqualValues(t, fullStock-1, p.Stock)
				})
			}
			workers.Wait()
			s.readMeanwhile(ids...)
			return ending
		}))
	}
	s.requireSettled(fullStock-1, ids...)
}

func endedContextFillsNothingAndInvalidatesAtOnce(t *testing.T, s *site) {
	a, _ := s.start(lastingMarks)
	var ended, endedWithTx context.Context
	require.NoError(t, tiered.Transact(t.Context(), func(ctx context.Context) error {
		ended = ctx
		return s.db.bareTx(ctx, func(ctx context.Context) error { endedWithTx = ctx; return nil })
	}))

	// The loader finds a finished transaction. Its error stays with this caller.
	_, err := a.Get(endedWithTx, 1)
	require.ErrorIs(t, err, s.txDone)
	s.requireStock(t.Context(), a, fullStock, 1)

	require.Equal(t, errChangedMind, s.db.bareTx(ended, func(ctx context.Context) error {
		require.NoError(t, takeOne(ctx, s.db, 2))
		s.requireStock(ctx, a, fullStock-1, 2)
		return errChangedMind
	}))
	s.requireSettled(fullStock, 2)

	s.fill(3, 4)
	s.sell(ended, a, 3)
	_, err = s.update(ended, a, 4)
	require.NoError(t, err)
	s.requireStock(t.Context(), a, fullStock-1, 3, 4)
	s.requireSettled(fullStock-1, 3, 4)
	s.fill(3, 4) // neither write left a mark that nobody would end
}
