package transactions

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// The products that writeEveryWay writes.
const (
	invalidated = 2
	updated     = 4
	set         = 6
	deleted     = 8
	tagged      = 1
	created     = rowCount + 2
)

var everyWay = []int64{invalidated, updated, set, deleted, tagged, created}

// writeEveryWay reports one change through each write call, and reads them all back.
func (s *site) writeEveryWay(ctx context.Context, n *node) {
	t := s.t
	s.sell(ctx, n, invalidated)
	_, err := s.update(ctx, n, updated)
	require.NoError(t, err)
	require.NoError(t, takeOne(ctx, s.db, set, tagged))
	require.NoError(t, n.Set(ctx, set, Product{set, "tools", fullStock - 1}))
	require.NoError(t, n.InvalidateTags(ctx, "toys"))
	require.NoError(t, n.Delete(ctx, deleted, func(ctx context.Context) error {
		return s.db.exec(ctx, "DELETE FROM products"+whereID([]int64{deleted}))
	}))
	require.NoError(t, insertRows(ctx, s.db, created))
	require.NoError(t, n.Invalidate(ctx, created))
	s.requireEveryWayWritten(ctx, n)
}

func (s *site) requireEveryWayWritten(ctx context.Context, n *node) {
	s.t.Helper()
	s.requireStock(ctx, n, fullStock-1, invalidated, updated, set, tagged)
	s.requireStock(ctx, n, fullStock, created)
	_, err := n.Get(ctx, deleted)
	require.ErrorIs(s.t, err, tiered.ErrNotFound)
	require.ErrorIs(s.t, err, s.noRows)
}

func (s *site) requireEveryWayUndone() {
	s.t.Helper()
	require.Empty(s.t, s.wrongAnswers(everyWay...), "no node may ever serve a row that was rolled back")
	s.requireSettled(fullStock, invalidated, updated, set, deleted, tagged)
	require.Empty(s.t, s.wrongAnswers(created))
}

func commitReachesEveryNodeAndEndsItsMarks(t *testing.T, s *site) {
	a, b := s.start(lastingMarks)
	s.fill(everyWay...)
	require.NoError(t, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.writeEveryWay(ctx, a)
		s.readMeanwhile(everyWay...)
		return nil
	}))
	s.requireEveryWayWritten(t.Context(), a) // the writer needs no bound
	s.requireSettled(fullStock-1, invalidated, updated, set, tagged)
	s.requireEveryWayWritten(t.Context(), b)
	s.fill(everyWay...) // a mark that was left would keep the copies brief
}

func rollbackUndoesEveryKindOfWrite(t *testing.T, s *site) {
	a, _ := s.start()
	s.fill(everyWay...)
	require.Equal(t, errChangedMind, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.writeEveryWay(ctx, a)
		return errChangedMind
	}))
	s.requireEveryWayUndone()
	s.fill(everyWay...) // the marks of a failed transaction expire
}

func panicRollsBackAndPassesOn(t *testing.T, s *site) {
	a, _ := s.start()
	s.fill(everyWay...)
	require.PanicsWithValue(t, "out of paper", func() {
		_ = s.db.InTx(t.Context(), func(ctx context.Context) error {
			s.writeEveryWay(ctx, a)
			panic("out of paper")
		})
	})
	s.requireEveryWayUndone()
	require.NoError(t, a.Close(), "the transaction has ended, so Close has nothing to wait for")
}

func cancellationRollsBack(t *testing.T, s *site) {
	a, _ := s.start()
	s.fill(everyWay...)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	require.Error(t, s.db.InTx(ctx, func(ctx context.Context) error {
		s.writeEveryWay(ctx, a)
		cancel()
		_, err := a.Get(ctx, updated)
		require.ErrorIs(t, err, context.Canceled)
		return nil // the driver refuses the commit
	}))
	s.requireEveryWayUndone()
}

func cancellationAfterTheCommitStillInvalidates(t *testing.T, s *site) {
	a, _ := s.start(lastingMarks)
	s.fill(1, 2)
	ctx, cancel := context.WithCancel(t.Context())
	require.NoError(t, tiered.Transact(ctx, func(ctx context.Context) error {
		defer cancel()
		return s.db.bareTx(ctx, func(ctx context.Context) error {
			s.sell(ctx, a, 1, 2)
			s.readMeanwhile(1, 2)
			return nil
		})
	}))
	s.requireStock(t.Context(), a, fullStock-1, 1, 2)
	s.requireSettled(fullStock-1, 1, 2)
	s.fill(1, 2)
}

func commitThatLandsAfterTransactReturnedIsSeen(t *testing.T, s *site) {
	a, _ := s.start(lastingMarks)
	s.fill(everyWay...)
	addr, land := holdCommit(t, s.Addr)
	require.Error(t, s.connect(addr).InTx(t.Context(), func(ctx context.Context) error {
		s.writeEveryWay(ctx, a)
		return nil
	}))
	s.readMeanwhile(everyWay...)

	land()
	eventually(t, "the commit", func() bool {
		_, err := s.db.Product(t.Context(), created)
		return err == nil
	})
	s.requireSettled(fullStock-1, invalidated, updated, set, tagged)
	require.Empty(t, s.wrongAnswers(deleted, created))
}
