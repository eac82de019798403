package server_test

import (
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/embedded"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/server"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
)

func TestOnlyLoopbackGoesWithoutAToken(t *testing.T) {
	for ip, want := range map[string]struct {
		url  string
		open bool
	}{
		"127.0.0.1": {"http://127.0.0.1:80", false},
		"::1":       {"http://[::1]:80", false},
		"0.0.0.0":   {"http://127.0.0.1:80", true},
		"::":        {"http://127.0.0.1:80", true},
		"192.0.2.1": {"http://192.0.2.1:80", true},
	} {
		url, open := server.Describe(&net.TCPAddr{IP: net.ParseIP(ip), Port: 80})
		assert.Equal(t, want.url, url)
		assert.Equal(t, want.open, open, ip)
	}
}

func TestTheTokenGuardsWritesAndSwitches(t *testing.T) {
	s := shoptest.StartServer(t, server.Config{Token: "key"})
	for request, body := range map[string]string{
		"PATCH /api/products/1":           `{"stock":1}`,
		"PATCH /demo/faults":              `{"redis":"up"}`,
		"POST /demo/verify/local":         ``,
		"PATCH /dashboard/faults":         `{"redis":"up"}`,
		"PUT /dashboard/traffic":          `{"rate":0}`,
		"PUT /dashboard/products/1/price": `{"price_cents":1}`,
	} {
		method, path, _ := strings.Cut(request, " ")
		assert.Equal(t, http.StatusUnauthorized, shoptest.Do(t, method, s.URLs[1]+path, body).Status, request)
		assert.Equal(t, http.StatusOK, shoptest.Do(t, method, s.URLs[1]+path, body, "Authorization", "Bearer key").Status, request)
	}
	assert.Equal(t, http.StatusOK, shoptest.Do(t, "GET", s.URLs[1]+"/api/products/1", "").Status)
}

func TestANewDatabaseIsNotServedAnEarlierOnesValues(t *testing.T) {
	redis, err := embedded.Start()
	require.NoError(t, err)
	t.Cleanup(func() { _ = redis.Close() })
	earlier := shoptest.Start(t, fleet.Config{Nodes: 1, Redis: redis.URL})
	require.Equal(t, http.StatusOK, shoptest.Do(t, "PATCH", earlier.URLs[0]+"/api/products/1", `{"promotion":"Earlier"}`).Status)
	shoptest.Fill(t, earlier, 1)
	require.NoError(t, earlier.Close())

	later := shoptest.Start(t, fleet.Config{Nodes: 1, Redis: redis.URL})
	reply := shoptest.Do(t, "GET", later.URLs[0]+"/api/products/1", "")
	require.Equal(t, http.StatusOK, reply.Status)
	assert.NotContains(t, reply.Body, "Earlier")
}

func TestMetricsCountTheNodesHits(t *testing.T) {
	s := shoptest.Start(t, fleet.Config{})
	shoptest.Fill(t, s, 1)
	for _, url := range s.URLs {
		assert.Regexp(t, `(?m)^tiercache_hits_total\{.*tier="local".*\} [1-9]`, shoptest.Do(t, "GET", url+"/metrics", "").Body)
	}
}
