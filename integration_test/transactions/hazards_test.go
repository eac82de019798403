package transactions

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// requireTransactPrevents runs ordinary service code on a product twice. In a
// bare transaction it must leave a wrong value past the bound, which shows that
// the test can fail. Under Transact it must not.
func (s *site) requireTransactPrevents(hazard func(inTx txFunc, id int64)) {
	s.t.Helper()
	hazard(s.db.InTx, 1)
	time.Sleep(bound)
	require.Empty(s.t, s.wrongAnswers(1))
	want, err := s.db.Product(s.t.Context(), 1)
	require.NoError(s.t, err)
	for _, n := range s.nodes {
		checked, err := n.Lookup(s.t.Context(), 1, tiered.Checked)
		require.NoError(s.t, err)
		require.Equal(s.t, want, checked.Value)
	}

	// A node that has stalled caches only briefly, so it may take several tries.
	id := int64(rowCount)
	eventually(s.t, "a wrong value without Transact", func() bool {
		id++
		require.NoError(s.t, insertRows(s.t.Context(), s.db, id))
		hazard(s.db.bareTx, id)
		time.Sleep(bound)
		return len(s.wrongAnswers(id)) > 0
	})
}

func rolledBackRowIsNotCached(t *testing.T, s *site) {
	a, _ := s.start()
	s.requireTransactPrevents(func(inTx txFunc, id int64) {
		require.Equal(t, errChangedMind, inTx(t.Context(), func(ctx context.Context) error {
			require.NoError(t, takeOne(ctx, s.db, id))
			s.requireStock(ctx, a, fullStock-1, id)
			return errChangedMind
		}))
	})
}

func oldSnapshotIsNotCached(t *testing.T, s *site) {
	a, b := s.start()
	s.requireTransactPrevents(func(inTx txFunc, id int64) {
		require.NoError(t, inTx(t.Context(), func(ctx context.Context) error {
			require.NoError(t, s.db.exec(ctx, s.keepSnapshot))
			_, err := s.db.Product(ctx, id) // the first read takes the snapshot
			require.NoError(t, err)
			s.sell(t.Context(), b, id)
			s.requireStock(ctx, a, fullStock, id)
			return nil
		}))
	})
}

func updateWaitsForTheOuterTransaction(t *testing.T, s *site) {
	a, _ := s.start()
	s.requireTransactPrevents(func(inTx txFunc, id int64) {
		require.Equal(t, errChangedMind, inTx(t.Context(), func(ctx context.Context) error {
			p, err := s.update(ctx, a, id)
			require.NoError(t, err)
			require.EqualValues(t, fullStock-1, p.Stock)
			return errChangedMind
		}))
	})
}

func invalidateWaitsForTheOuterCommit(t *testing.T, s *site) {
	a, b := s.start()
	s.requireTransactPrevents(func(inTx txFunc, id int64) {
		require.NoError(t, inTx(t.Context(), func(ctx context.Context) error {
			s.sell(ctx, a, id)
			s.requireStock(t.Context(), b, fullStock, id)
			return nil
		}))
	})
}
