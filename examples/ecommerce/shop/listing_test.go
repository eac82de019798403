package shop_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/server"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/tiered"
)

// awaitCategory waits until every node lists a category as the database does.
func awaitCategory(t *testing.T, s *server.Server, category string) {
	t.Helper()
	var want []int64
	for id, err := range s.Repo.PageIDs(t.Context(), category, 0, shop.MaxListing) {
		require.NoError(t, err)
		want = append(want, id)
	}
	for _, url := range s.URLs {
		shoptest.Eventually(t, "the category is listed", func() bool {
			var got []int64
			for after := int64(0); ; after = got[len(got)-1] {
				reply := shoptest.Do(t, "GET", fmt.Sprintf("%s/api/products?category=%s&limit=3&after=%d", url, category, after), "")
				var page []shop.Product
				require.NoError(t, json.Unmarshal([]byte(reply.Body), &page), reply.Body)
				if require.NotNil(t, page, reply.Body); len(page) == 0 {
					return slices.Equal(want, got)
				}
				for _, p := range page {
					got = append(got, p.ID)
				}
			}
		})
	}
}

func TestAWarmCategoryNeedsNoQueryEvenAfterAPurchase(t *testing.T) {
	var listLoads atomic.Int64
	s := shoptest.Start(t, fleet.Config{Observe: func(e tiered.Event) {
		if e.Kind == tiered.EventLoad && strings.HasSuffix(e.Cache, ".category") {
			listLoads.Add(1)
		}
	}})
	p, err := s.Repo.Product(t.Context(), 1)
	require.NoError(t, err)
	shoptest.Eventually(t, "a purchase and the pages cost no load of ids", func() bool {
		before := listLoads.Load()
		require.Equal(t, http.StatusOK, shoptest.Do(t, "PATCH", s.URLs[0]+"/api/products/1", `{"stock":9}`).Status)
		require.Equal(t, http.StatusOK, shoptest.Do(t, "POST", s.URLs[0]+"/api/products/1/purchase", `{"quantity":1}`).Status)
		awaitCategory(t, s, p.Category)
		return before > 0 && listLoads.Load() == before
	})

	require.NoError(t, s.DB.DB.Close())
	shoptest.Eventually(t, "the page is served without the database", func() bool {
		return shoptest.Do(t, "GET", s.URLs[1]+"/api/products?limit=3&category="+p.Category, "").Status == http.StatusOK
	})
}

func TestACategoryFollowsCreatesAndDeletes(t *testing.T) {
	s := shoptest.Start(t, fleet.Config{})
	awaitCategory(t, s, "lamps")
	for range 5 {
		require.Equal(t, http.StatusCreated, shoptest.Do(t, "POST", s.URLs[0]+"/api/products", `{"name":"Lamp","category":"lamps","price_cents":1}`).Status)
		awaitCategory(t, s, "lamps")
	}
	require.Less(t, shoptest.Do(t, "DELETE", fmt.Sprint(s.URLs[1], "/api/products/", shoptest.Products+2), "").Status, 300)
	awaitCategory(t, s, "lamps")
}

func TestACategoryShowsWhatANodeWithoutListsCreates(t *testing.T) {
	s := shoptest.Start(t, fleet.Config{})
	awaitCategory(t, s, "lamps")
	options := shop.CacheOptions(s.Repo)
	options.Name, options.Redis = s.Nodes[0].Cache.Name(), s.Nodes[0].Redis
	cache, err := tiered.New(options)
	require.NoError(t, err)
	defer cache.Close()
	shoptest.Eventually(t, "the node uses Redis", func() bool { return !cache.Health().Degraded })

	// It does as the first release did.
	p, err := s.Repo.Insert(t.Context(), shop.Draft{Name: "Lamp", Category: "lamps"})
	require.NoError(t, err)
	_ = cache.Invalidate(t.Context(), p.ID) // a deferred write is heard too
	awaitCategory(t, s, "lamps")
	_, err = shop.Catalog{Repo: s.Repo, Cache: cache}.List(t.Context(), "lamps", 0, 1)
	require.NoError(t, err)
}
