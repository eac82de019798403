package shop_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

func TestProductLifeOverHTTP(t *testing.T) {
	t.Parallel()
	base := shoptest.Start(t, fleet.Config{Nodes: 1}).URLs[0]
	created := shoptest.Do(t, "POST", base+"/api/products", `{"name":"Mug","category":"cups","price_cents":450,"stock":3}`)
	require.Equal(t, http.StatusCreated, created.Status, created.Body)
	url := base + created.Header.Get("Location")
	want := func(price, stock int, promotion string, revision int) string {
		return fmt.Sprintf(`{"id":65,"name":"Mug","price_cents":%d,"stock":%d,"promotion":%q,"category":"cups","revision":%d}`,
			price, stock, promotion, revision)
	}
	assert.JSONEq(t, want(450, 3, "", 1), shoptest.Do(t, "GET", url, "").Body)
	assert.JSONEq(t, want(0, 3, "", 2), shoptest.Do(t, "PATCH", url, `{"price_cents":0}`).Body)
	assert.JSONEq(t, want(0, 5, "it's 🎁", 3), shoptest.Do(t, "PATCH", url, `{"stock":5,"promotion":"it's 🎁"}`).Body)
	assert.JSONEq(t, want(0, 1, "it's 🎁", 4), shoptest.Do(t, "POST", url+"/purchase", `{"quantity":4}`).Body)
	assert.Equal(t, http.StatusConflict, shoptest.Do(t, "POST", url+"/purchase", `{"quantity":2}`).Status)
	assert.JSONEq(t, `{"products":1}`, shoptest.Do(t, "PUT", base+"/api/categories/cups/promotion", `{"promotion":""}`).Body)
	assert.JSONEq(t, want(0, 1, "", 5), shoptest.Do(t, "GET", url, "").Body)
	assert.Equal(t, http.StatusNoContent, shoptest.Do(t, "DELETE", url, "").Status)
	assert.Equal(t, http.StatusNotFound, shoptest.Do(t, "GET", url, "").Status)
}

func TestTheHeaderNamesTheTierThatAnswered(t *testing.T) {
	t.Parallel()
	s := shoptest.Start(t, fleet.Config{})
	id := 0
	// A stall can make a node distrust Redis for a while; then take another product.
	shoptest.Eventually(t, "a product comes from each tier in turn", func() bool {
		id++
		var tiers []string
		for _, node := range []int{0, 1, 1} {
			tiers = append(tiers, shoptest.Do(t, "GET", fmt.Sprint(s.URLs[node], "/api/products/", id), "").Header.Get(shop.TierHeader))
		}
		return strings.Join(tiers, " ") == "database redis local"
	})
}

func TestBadRequestsAreExplainedAndChangeNothing(t *testing.T) {
	t.Parallel()
	base := shoptest.Start(t, fleet.Config{Nodes: 1}).URLs[0] + "/api"
	before := shoptest.Do(t, "GET", base+"/products?limit=200", "").Body
	for _, c := range []struct {
		request, body string
		status        int
		why           string
	}{
		{"GET /products/kettle", "", 400, "whole number"},
		{"GET /products/0", "", 400, "from 1 up"},
		{"GET /products/99999999999999999999", "", 400, "whole number"},
		{"GET /products/999", "", 404, "no such product"},
		{"GET /products?ids=1,,2", "", 400, "whole number"},
		{"GET /products?ids=1" + strings.Repeat(",1", shop.MaxListing), "", 400, "at most 200"},
		{"GET /products?limit=0", "", 400, "limit"},
		{"GET /products?after=x", "", 400, "after"},
		{"GET /products?category=Toys", "", 400, "category"},
		{"PATCH /products/x", `{"stock":1}`, 400, "whole number"},
		{"PATCH /products/999", `{"stock":1}`, 404, "no such product"},
		{"PATCH /products/1", ``, 400, "empty"},
		{"PATCH /products/1", `{`, 400, "JSON object"},
		{"PATCH /products/1", `[]`, 400, "found array"},
		{"PATCH /products/1", `{}`, 400, "at least one"},
		{"PATCH /products/1", `{"stock":1} {}`, 400, "more follows"},
		{"PATCH /products/1", `{"name":"x"}`, 400, "unknown field"},
		{"PATCH /products/1", `{"price_cents":9.99}`, 400, "price_cents must be a whole number"},
		{"PATCH /products/1", `{"price_cents":-1}`, 400, "price_cents must be from 0"},
		{"PATCH /products/1", `{"stock":-1}`, 400, "stock must be from 0"},
		{"PATCH /products/1", `{"promotion":5}`, 400, "promotion must be a string"},
		{"PATCH /products/1", `{"promotion":"` + strings.Repeat("x", 201) + `"}`, 400, "at most 200"},
		{"PATCH /products/1", `{"promotion":"` + strings.Repeat("x", 20_000) + `"}`, 413, "longer than"},
		{"POST /products", `{"name":" ","category":"toys","price_cents":1}`, 400, "name"},
		{"POST /products", `{"name":"Kite","category":"toys"}`, 400, "price_cents is required"},
		{"POST /products", `{"name":"Kite","price_cents":1}`, 400, "category"},
		{"POST /products/1/purchase", `{"quantity":-1}`, 400, "quantity"},
		{"POST /products/999/purchase", `{"quantity":1}`, 404, "no such product"},
		{"POST /checkout", `{}`, 400, "items must list 1 to 100"},
		{"POST /checkout", `{"items":[]}`, 400, "items must list 1 to 100"},
		{"POST /checkout", `{"items":[{}` + strings.Repeat(",{}", shop.MaxItems) + `]}`, 400, "items must list 1 to 100"},
		{"POST /checkout", `{"items":{"id":1,"quantity":1}}`, 400, "items must be an array"},
		{"POST /checkout", `{"items":[1,2]}`, 400, "items must hold objects, not number"},
		{"POST /checkout", `{"items":[{"id":1,"quantity":1},null]}`, 400, "item 2 needs an id"},
		{"POST /checkout", `{"items":[{"id":"1","quantity":1}]}`, 400, "id must be a whole number"},
		{"POST /checkout", `{"items":[{"id":1,"count":1}]}`, 400, "unknown field"},
		{"POST /checkout", `{"items":[{"id":1}]}`, 400, "quantity of product 1 must be from 1"},
		{"POST /checkout", `{"items":[{"id":1,"quantity":1},{"id":2,"quantity":-1}]}`, 400, "quantity of product 2"},
		{"POST /checkout", `{"items":[{"id":1,"quantity":1000000001}]}`, 400, "quantity of product 1"},
		{"POST /checkout", `{"items":[{"id":1,"quantity":1.5}]}`, 400, "quantity must be a whole number"},
		{"POST /checkout", `{"items":[{"id":1,"quantity":1},{"id":1,"quantity":1}]}`, 400, "product 1 is listed twice"},
		{"DELETE /products/999", "", 404, "no such product"},
		{"PUT /categories/toys/promotion", `{}`, 400, "promotion is required"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		reply := shoptest.Do(t, method, base+path, c.body)
		assert.Equal(t, c.status, reply.Status, c.request)
		assert.Contains(t, reply.Body, c.why, c.request)
	}
	assert.Equal(t, before, shoptest.Do(t, "GET", base+"/products?limit=200", "").Body)
}

func TestListings(t *testing.T) {
	t.Parallel()
	base := shoptest.Start(t, fleet.Config{Nodes: 1}).URLs[0]
	for query, want := range map[string][]int64{
		"ids=3,999,1":                     {3, 1},
		"limit=2":                         {1, 2},
		"category=garden&after=2&limit=2": {10, 18},
		"category=none":                   {},
	} {
		var products []shop.Product
		require.NoError(t, json.Unmarshal([]byte(shoptest.Do(t, "GET", base+"/api/products?"+query, "").Body), &products))
		require.NotNil(t, products, query)
		got := []int64{}
		for _, p := range products {
			got = append(got, p.ID)
		}
		assert.Equal(t, want, got, query)
	}
}

func TestThePageShowsProductTextAsText(t *testing.T) {
	t.Parallel()
	base := shoptest.Start(t, fleet.Config{Nodes: 1}).URLs[0]
	shoptest.Do(t, "POST", base+"/api/products", `{"name":"<b>Mug</b>","promotion":"<i>new</i>","category":"cups","price_cents":405}`)
	page := shoptest.Do(t, "GET", base+"/products/65", "").Body
	for _, want := range []string{"<h1>&lt;b&gt;Mug&lt;/b&gt;</h1>", "&lt;i&gt;new", "$4.05", "Sold out"} {
		assert.Contains(t, page, want)
	}
}

func TestOverloadGetsA503WithRetryAfter(t *testing.T) {
	t.Parallel()
	base := shoptest.Start(t, fleet.Config{Nodes: 1, LoadsPerSecond: 0.01}).URLs[0]
	require.Equal(t, http.StatusOK, shoptest.Do(t, "GET", base+"/api/products/1", "").Status)
	refused := shoptest.Do(t, "GET", base+"/api/products/2", "")
	assert.Equal(t, http.StatusServiceUnavailable, refused.Status)
	assert.Equal(t, "1", refused.Header.Get("Retry-After"))
}

func TestTheShopStaysReadyWithoutRedis(t *testing.T) {
	t.Parallel()
	s := shoptest.Start(t, fleet.Config{Nodes: 1})
	s.Nodes[0].Faults.Apply(faults.Change{Redis: new(faults.Stopped)})
	shoptest.Eventually(t, "the node is degraded", func() bool {
		reply := shoptest.Do(t, "GET", s.URLs[0]+"/healthz", "")
		require.Equal(t, http.StatusOK, reply.Status)
		return strings.Contains(reply.Body, `"degraded":true`)
	})
	created := shoptest.Do(t, "POST", s.URLs[0]+"/api/products", `{"name":"Mug","category":"cups","price_cents":450}`)
	require.Equal(t, http.StatusCreated, created.Status)
	require.Equal(t, http.StatusOK, shoptest.Do(t, "PUT", s.URLs[0]+"/api/categories/cups/promotion", `{"promotion":"Sale"}`).Status)
	assert.Contains(t, shoptest.Do(t, "GET", s.URLs[0]+"/api/products/65", "").Body, "Sale")
}
