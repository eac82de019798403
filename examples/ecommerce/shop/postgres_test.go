package shop_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/server"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
)

// PostgreSQL has no zero in its text, and its placeholders are rewritten.
func oddTextIsStoredOrRefused(t *testing.T, s *server.Server) {
	url := s.URLs[0] + "/api/products/1"
	assert.Contains(t, shoptest.Do(t, "PATCH", url, `{"promotion":"Why? $1"}`).Body, `"promotion":"Why? $1"`)
	want := http.StatusOK
	if s.DB.Postgres {
		want = http.StatusBadRequest
	}
	assert.Equal(t, want, shoptest.Do(t, "PATCH", url, `{"promotion":"a\u0000b"}`).Status)
	assert.Equal(t, want/100, shoptest.Do(t, "POST", s.URLs[0]+"/api/products", `{"name":"a\u0000b","category":"x","price_cents":1}`).Status/100)
}
