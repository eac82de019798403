package tieredprom_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredprom"
)

func loadTitle(context.Context, int64) (string, error) { return "Kettle", nil }

func ExampleNew() {
	registry := prometheus.NewRegistry()
	titles, err := tieredprom.New(registry, tiered.Options[int64, string]{Name: "title", Load: loadTitle})
	if err != nil {
		log.Fatal(err)
	}
	defer titles.Close()
	metrics := promhttp.HandlerFor(registry, promhttp.HandlerOpts{})

	for range 3 {
		if _, err := titles.Get(context.Background(), 1); err != nil {
			log.Fatal(err)
		}
	}
	page := httptest.NewRecorder()
	metrics.ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(page.Body.String()) {
		if strings.HasPrefix(line, "tiercache_hits") || strings.HasPrefix(line, "tiercache_misses") {
			fmt.Print(line)
		}
	}
	// Output:
	// tiercache_hits_total{cache="title",tier="local"} 2
	// tiercache_hits_total{cache="title",tier="redis"} 0
	// tiercache_misses_total{cache="title"} 1
}
