package transactions

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

func TestGormRecipeKeepsEveryNodeRight(t *testing.T) {
	t.Parallel()
	s := newSite(t, "PostgreSQL", testserver.StartPostgres(t).Addr)
	db, err := gorm.Open(postgres.Open(postgresURL(s.Addr, s.Schema)), &gorm.Config{Logger: logger.Discard})
	require.NoError(t, err)
	pool, err := db.DB()
	require.NoError(t, err)
	t.Cleanup(func() { _ = pool.Close() })
	store := GormStore{db}
	a := s.add(newGormCache(store, s.redis.Client()))
	s.startOne(func(o *options) { o.Values.Tags = nil })

	_, err = a.Get(t.Context(), rowCount+1)
	require.ErrorIs(t, err, tiered.ErrNotFound)
	require.ErrorIs(t, err, gorm.ErrRecordNotFound)

	s.fill(1, 2, 3)
	for _, ending := range []error{errChangedMind, nil} {
		require.Equal(t, ending, store.InTx(t.Context(), func(ctx context.Context) error {
			require.NoError(t, sellOneOfEach(ctx, store, a, 1, 2))
			require.Equal(t, errChangedMind, store.InTx(ctx, func(ctx context.Context) error {
				require.NoError(t, sellOneOfEach(ctx, store, a, 3))
				s.requireStock(ctx, a, fullStock-1, 3)
				return errChangedMind
			}))
			s.requireStock(ctx, a, fullStock-1, 1, 2)
			s.requireStock(ctx, a, fullStock, 3)
			s.readMeanwhile(1, 2, 3)
			return ending
		}))
	}
	s.requireStock(t.Context(), a, fullStock-1, 1, 2)
	s.awaitHealth() // the recipe has the default budget, so a busy machine can defer its writes
	s.requireSettled(fullStock-1, 1, 2)
	s.requireSettled(fullStock, 3)
}
