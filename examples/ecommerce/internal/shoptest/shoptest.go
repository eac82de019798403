// Package shoptest starts small shops for tests.
package shoptest

import (
	"cmp"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/server"
	"github.com/tiercache/tiercache/tiered"
)

const (
	// Products is the size of a test's catalogue.
	Products = 64

	// Patience is generous, for a machine that is starved of CPU.
	Patience = time.Minute
)

// Start starts a shop that ends with the test. Zero fields mean two nodes on
// free ports, and a Redis budget that a busy machine does not exceed.
func Start(t *testing.T, config fleet.Config) *server.Server {
	t.Helper()
	return StartServer(t, server.Config{Config: config})
}

// StartServer is Start with the HTTP settings too.
func StartServer(t *testing.T, config server.Config) *server.Server {
	t.Helper()
	config.Addr = cmp.Or(config.Addr, "127.0.0.1:0")
	config.Nodes = cmp.Or(config.Nodes, 2)
	config.Products = cmp.Or(config.Products, Products)
	config.RedisBudget = cmp.Or(config.RedisBudget, 5*time.Second)
	config.Log = slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	s, err := server.Start(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.Close() })
	require.NoError(t, s.AwaitRedis(t.Context(), Patience))
	return s
}

// Clients returns a client for each of the shop's nodes.
func Clients(t *testing.T, s *server.Server) []*control.Client {
	t.Helper()
	nodes, err := control.Discover(t.Context(), s.URLs, s.Token)
	require.NoError(t, err)
	for _, node := range nodes {
		t.Cleanup(node.Close)
	}
	return nodes
}

// Eventually waits until the condition holds, asking on the test's goroutine.
func Eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !condition(); time.Sleep(20 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "gave up waiting until %s", what)
	}
}

// Fill reads a product until Redis and every node hold it.
func Fill(t *testing.T, s *server.Server, id int64) {
	t.Helper()
	for _, node := range s.Nodes {
		Eventually(t, "the product is cached", func() bool {
			result, _ := node.Catalog.Product(t.Context(), id)
			copies, err := node.Cache.Inspect(t.Context(), id)
			return err == nil && result.Source == tiered.SourceLocal && copies[0].Redis.Cached
		})
	}
}

// A Reply is an HTTP response, read whole.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Do sends a request. Headers are given as name, value, name, value.
func Do(t *testing.T, method, url, body string, headers ...string) Reply {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	require.NoError(t, err)
	request.Close = true
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return Reply{response.StatusCode, response.Header, string(data)}
}
