package shop_test

import (
	"encoding/json"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/dbtest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/server"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

func TestCheckout(t *testing.T) {
	t.Parallel()
	dbtest.Each(t, func(t *testing.T, newDatabase func(*testing.T) string) {
		for name, test := range map[string]func(*testing.T, *server.Server){
			"takes every item, as every node then shows":       checkoutTakesEveryItem,
			"takes nothing if one item is refused":             refusedCheckoutTakesNothing,
			"neither deadlocks nor oversells when others race": checkoutsRace,
			"succeeds without Redis":                           checkoutWithoutRedis,
		} {
			t.Run(name, func(t *testing.T) { test(t, shoptest.Start(t, fleet.Config{Database: newDatabase(t)})) })
		}
	})
}

// stock sets the stock of products, has every node cache them, and returns them.
func stock(t *testing.T, s *server.Server, amount int64, ids ...int64) map[int64]shop.Product {
	t.Helper()
	products := map[int64]shop.Product{}
	for _, id := range ids {
		p, err := catalogOf(s, 0).Change(t.Context(), id, shop.Change{Stock: &amount})
		require.NoError(t, err)
		products[id] = p
		shoptest.Fill(t, s, id)
	}
	return products
}

func checkoutTakesEveryItem(t *testing.T, s *server.Server) {
	before := stock(t, s, 5, 3, 7)
	after := func(id, left int64) shop.Product {
		p := before[id]
		p.Stock, p.Revision = left, p.Revision+1
		return p
	}
	want, err := json.Marshal([]shop.Product{after(7, 0), after(3, 4)})
	require.NoError(t, err)

	reply := shoptest.Do(t, "POST", s.URLs[0]+"/api/checkout", `{"items":[{"id":7,"quantity":5},{"id":3,"quantity":1}]}`)
	require.Equal(t, http.StatusOK, reply.Status, reply.Body)
	assert.JSONEq(t, string(want), reply.Body)
	assert.JSONEq(t, string(want), shoptest.Do(t, "GET", s.URLs[0]+"/api/products?ids=7,3", "").Body)
	requireCurrent(t, s, 3, 7)
}

func refusedCheckoutTakesNothing(t *testing.T, s *server.Server) {
	before := stock(t, s, 5, 1, 2)
	short := shoptest.Do(t, "POST", s.URLs[0]+"/api/checkout", `{"items":[{"id":1,"quantity":1},{"id":2,"quantity":6}]}`)
	assert.Equal(t, http.StatusConflict, short.Status)
	assert.JSONEq(t, `{"error":"not enough stock: product 2 has 5 left, and the checkout asks for 6"}`, short.Body)
	unknown := shoptest.Do(t, "POST", s.URLs[0]+"/api/checkout", `{"items":[{"id":999,"quantity":1},{"id":1,"quantity":1}]}`)
	assert.Equal(t, http.StatusNotFound, unknown.Status)
	assert.JSONEq(t, `{"error":"no such product: 999"}`, unknown.Body)

	after, err := s.Repo.Products(t.Context(), []int64{1, 2})
	require.NoError(t, err)
	assert.Equal(t, before, after)
	requireCurrent(t, s, 1, 2)
}

// Every buyer wants the same products, in an order of its own. The last product
// runs out first, so the later checkouts roll back what they have taken.
func checkoutsRace(t *testing.T, s *server.Server) {
	const buyers, rounds, plenty, scarce = 6, 5, 100, 20
	ids := []int64{5, 6, 13, 14, 21}
	last := ids[len(ids)-1]
	stock(t, s, plenty, ids...)
	stock(t, s, scarce, last)

	var sold atomic.Int64
	var running sync.WaitGroup
	for buyer := range buyers {
		running.Go(func() {
			for range rounds {
				var items []shop.Item
				for _, i := range rand.Perm(len(ids)) {
					items = append(items, shop.Item{ID: ids[i], Quantity: 1})
				}
				if _, err := catalogOf(s, buyer%2).Checkout(t.Context(), items); err == nil {
					sold.Add(1)
				} else {
					assert.ErrorIs(t, err, shop.ErrOutOfStock)
				}
				_, err := catalogOf(s, (buyer+1)%2).Products(t.Context(), ids) // refills race the other checkouts
				assert.NoError(t, err)
			}
		})
	}
	running.Go(func() {
		_, err := catalogOf(s, 0).Promote(t.Context(), "toys", "Sale") // it locks three of the rows
		assert.NoError(t, err)
	})
	running.Wait()

	assert.EqualValues(t, scarce, sold.Load())
	after, err := s.Repo.Products(t.Context(), ids)
	require.NoError(t, err)
	assert.Zero(t, after[last].Stock)
	for _, id := range ids[:len(ids)-1] {
		assert.EqualValues(t, plenty-scarce, after[id].Stock, "product %d", id)
	}
	requireCurrent(t, s, ids...)
}

func checkoutWithoutRedis(t *testing.T, s *server.Server) {
	stock(t, s, 5, 1, 2)
	for _, node := range s.Nodes {
		node.Faults.Apply(faults.Change{Redis: new(faults.Stopped)})
	}
	products, err := catalogOf(s, 0).Checkout(t.Context(), []shop.Item{{ID: 1, Quantity: 1}, {ID: 2, Quantity: 2}})
	require.NoError(t, err)
	assert.Equal(t, []int64{4, 3}, []int64{products[0].Stock, products[1].Stock})
	requireCurrent(t, s, 1, 2)
}
