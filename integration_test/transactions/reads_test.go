package transactions

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

const manyKeys = 10_000

// growTable adds products up to manyKeys, and returns the ids of all.
func (s *site) growTable() []int64 {
	require.NoError(s.t, insertRows(s.t.Context(), s.db, span(rowCount+1, manyKeys)...))
	return span(1, manyKeys)
}

// requireOwnView requires that GetMany gives what the transaction itself would select.
func (s *site) requireOwnView(ctx context.Context, n *node, ids []int64) {
	s.t.Helper()
	want, err := selectRows(ctx, s.db, ids)
	require.NoError(s.t, err)
	got, err := n.GetMany(ctx, ids)
	require.NoError(s.t, err)
	require.Equal(s.t, want, got)
}

func transactionReadsItsOwnWrites(_ *testing.T, s *site) { s.readOwnWrites() }

// Both drivers fail if a batch's calls of Load overlap on the one connection.
func transactionReadsItsOwnWritesWithoutLoadMany(_ *testing.T, s *site) {
	s.readOwnWrites(func(o *options) { o.LoadMany = nil })
}

func (s *site) readOwnWrites(changes ...func(*options)) {
	t, all := s.t, span(1, created)
	a, _ := s.start(changes...)
	s.fill(span(1, rowCount/2)...)
	require.NoError(t, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.writeEveryWay(ctx, a)
		s.readMeanwhile(all...) // the committed rows are back in this node's tiers
		s.requireEveryWayWritten(ctx, a)
		s.requireOwnView(ctx, a, all)

		// A key that was reported once may change again.
		require.NoError(t, takeOne(ctx, s.db, updated))
		s.requireStock(ctx, a, fullStock-2, updated)

		require.NoError(t, takeOne(ctx, s.db, all...))
		require.NoError(t, a.Clear(ctx))
		require.Empty(t, s.wrongAnswers(all...))
		s.requireOwnView(ctx, a, all)
		return nil
	}))
	s.requireOwnView(t.Context(), a, all)
	s.requireSettled(fullStock-3, updated)
	require.Empty(t, s.wrongAnswers(all...))
}

func transactionTakesHitsForWhatItDidNotWrite(t *testing.T, s *site) {
	a, _ := s.start()
	require.NoError(t, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.sell(ctx, a, 1)
		eventually(t, "a local hit", func() bool {
			s.fill(2)
			result, err := a.Lookup(ctx, 2)
			require.NoError(t, err)
			return result.Source == tiered.SourceLocal
		})
		return nil
	}))
}

func loadInATransactionIsNotShared(t *testing.T, s *site) {
	type holdKey struct{}
	loaded, release := make(chan struct{}), make(chan struct{})
	a, _ := s.start(func(o *options) {
		o.Load = func(ctx context.Context, id int64) (Product, error) {
			p, err := s.db.Product(ctx, id)
			if ctx.Value(holdKey{}) != nil {
				close(loaded)
				<-release
			}
			return p, err
		}
	})
	var writer sync.WaitGroup
	defer writer.Wait()
	defer close(release)
	writer.Go(func() {
		assert.Equal(t, errChangedMind, s.db.InTx(t.Context(), func(ctx context.Context) error {
			assert.NoError(t, takeOne(ctx, s.db, 1))
			p, err := a.Get(context.WithValue(ctx, holdKey{}, true), 1)
			assert.NoError(t, err)
			assert.EqualValues(t, fullStock-1, p.Stock)
			return errChangedMind
		}))
	})
	<-loaded
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	s.requireStock(ctx, a, fullStock, 1)
}

func tenThousandKeysAreReadBackAndInvalidated(t *testing.T, s *site) {
	ids := s.growTable()
	a, _ := s.start(lastingMarks)
	require.Empty(t, s.wrongAnswers(ids...))
	require.NoError(t, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.sell(ctx, a, ids...)
		s.readMeanwhile(ids...)
		s.requireOwnView(ctx, a, ids)
		return nil
	}))
	s.requireOwnView(t.Context(), a, ids)
	s.requireSettled(fullStock-1, ids...)
}
