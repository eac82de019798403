package shop_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/dbtest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/server"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/staleness"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/tiered"
)

func TestCatalog(t *testing.T) {
	t.Parallel()
	dbtest.Each(t, func(t *testing.T, newDatabase func(*testing.T) string) {
		for name, test := range map[string]func(*testing.T, *server.Server){
			"every kind of write reaches the other node":  writesReachTheOtherNode,
			"racing purchases never oversell":             purchasesNeverOversell,
			"promotions that race changes leave no trace": promotionsRaceChanges,
			"made-up ids stay away from the database":     madeUpIDsAreFiltered,
			"odd text is stored or refused":               oddTextIsStoredOrRefused,
		} {
			t.Run(name, func(t *testing.T) { test(t, shoptest.Start(t, fleet.Config{Database: newDatabase(t)})) })
		}
	})
}

func catalogOf(s *server.Server, node int) shop.Catalog { return s.Nodes[node].Catalog.(shop.Catalog) }

// requireCurrent waits out the bound, then compares every node with the database.
func requireCurrent(t *testing.T, s *server.Server, ids ...int64) {
	t.Helper()
	time.Sleep(staleness.Bound)
	want, err := s.Repo.Products(t.Context(), ids)
	require.NoError(t, err)
	for _, node := range s.Nodes {
		got, err := node.Catalog.(shop.Catalog).Cache.GetMany(t.Context(), ids)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func writesReachTheOtherNode(t *testing.T, s *server.Server) {
	const changed, bought, deleted, promoted, created = 1, 2, 3, 5, shoptest.Products + 1
	for _, id := range []int64{changed, bought, deleted, promoted} {
		shoptest.Fill(t, s, id)
	}
	_, err := s.Nodes[1].Catalog.Product(t.Context(), created)
	require.ErrorIs(t, err, tiered.ErrNotFound)

	writer, text := catalogOf(s, 0), `50% off "l'été" \ 🎁`
	p, err := writer.Change(t.Context(), changed, shop.Change{Promotion: &text})
	require.NoError(t, err)
	assert.Equal(t, text, p.Promotion)
	_, err = writer.Purchase(t.Context(), bought, 1)
	require.NoError(t, err)
	require.NoError(t, writer.Delete(t.Context(), deleted))
	n, err := writer.Promote(t.Context(), "toys", "Sale")
	require.NoError(t, err)
	assert.EqualValues(t, shoptest.Products/8, n)
	p, err = writer.Create(t.Context(), shop.Draft{Name: "Mug", Category: "cups", Change: shop.Change{PriceCents: new(int64(450))}})
	require.NoError(t, err)
	assert.EqualValues(t, created, p.ID)

	requireCurrent(t, s, changed, bought, deleted, promoted, created)
}

func purchasesNeverOversell(t *testing.T, s *server.Server) {
	_, err := s.Nodes[0].Catalog.Change(t.Context(), 1, shop.Change{Stock: new(int64(15))})
	require.NoError(t, err)
	var sold atomic.Int64
	var buyers sync.WaitGroup
	for i := range 12 {
		buyers.Go(func() {
			if _, err := catalogOf(s, i%2).Purchase(t.Context(), 1, 2); err == nil {
				sold.Add(2)
			} else {
				assert.ErrorIs(t, err, shop.ErrOutOfStock)
			}
		})
	}
	buyers.Wait()
	p, err := s.Repo.Product(t.Context(), 1)
	require.NoError(t, err)
	assert.EqualValues(t, 14, sold.Load())
	assert.EqualValues(t, 1, p.Stock)
	requireCurrent(t, s, 1)
}

// A change that commits before the promotion may reach Redis after it.
func promotionsRaceChanges(t *testing.T, s *server.Server) {
	toys := []int64{5, 13, 21, 29, 37, 45, 53, 61}
	var writers sync.WaitGroup
	for i, id := range toys {
		writers.Go(func() {
			_, err := s.Nodes[0].Catalog.Change(t.Context(), id, shop.Change{PriceCents: &id})
			assert.NoError(t, err)
		})
		if i == len(toys)/2 {
			writers.Go(func() {
				_, err := catalogOf(s, 1).Promote(t.Context(), "toys", "Sale")
				assert.NoError(t, err)
			})
		}
	}
	writers.Wait()
	requireCurrent(t, s, toys...)
}

func madeUpIDsAreFiltered(t *testing.T, s *server.Server) {
	catalog, id := catalogOf(s, 0), int64(1000)
	shoptest.Eventually(t, "the filter answers for the database", func() bool {
		id++
		before := catalog.Cache.Stats().Loads
		_, err := catalog.Product(t.Context(), id)
		require.ErrorIs(t, err, tiered.ErrNotFound)
		return catalog.Cache.Stats().Loads == before
	})
}
