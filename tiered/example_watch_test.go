package tiered_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/tiered"
)

func ExampleCache_Stats() {
	ctx, _, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()
	for _, id := range []int64{1, 1, 1, 2} {
		orExit(products.Get(ctx, id))
	}

	s := products.Stats()
	fmt.Println(s.LocalHits, "hits,", s.Misses, "misses,", s.Entries, "entries")
	// Output: 2 hits, 2 misses, 2 entries
}

// A node without Redis is degraded, and stays in rotation.
func ExampleCache_Health() {
	_, _, opts := setUpShop()
	cluster, stop := twoNodes(opts)
	defer stop()
	products := cluster.Nodes[0]

	ready := func(w http.ResponseWriter, _ *http.Request) {
		if !products.Health().Ready {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}

	probe := func() {
		w := httptest.NewRecorder()
		ready(w, httptest.NewRequest(http.MethodGet, "/ready", nil))
		fmt.Println(w.Code, "degraded:", products.Health().Degraded)
	}
	probe()
	cluster.StopRedis()
	probe()
	exitOn(products.Close())
	probe()
	// Output:
	// 200 degraded: false
	// 200 degraded: true
	// 503 degraded: false
}

func ExampleObserver() {
	ctx, _, opts := setUpShop()

	opts.Observers = []tiered.Observer{{Event: func(e tiered.Event) {
		if e.Kind == tiered.EventLoad {
			fmt.Println(e.Cache, e.Op, e.Count, e.Err)
		}
	}}}

	products := orExit(tiered.New(opts))
	defer products.Close()
	orExit(products.Get(ctx, 1))
	// Output: product load 1 <nil>
}

// The audit finds a row that was changed behind the cache's back.
func Example_audit() {
	ctx, repo, opts := setUpShop()
	opts.MaxStaleness = 10 * time.Millisecond
	var found atomic.Value
	opts.Observers = []tiered.Observer{{Event: func(e tiered.Event) {
		if e.Kind == tiered.EventAuditMismatch {
			found.Store(e.Key)
		}
	}}}

	opts.Consistency.AuditRate = 0.001

	products := orExit(tiered.New(opts))
	defer products.Close()
	orExit(products.Get(ctx, 2))
	orExit(repo.SetPrice(ctx, 2, 50))
	for end := time.Now().Add(time.Minute); found.Load() == nil && time.Now().Before(end); {
		orExit(products.Get(ctx, 2))
	}
	fmt.Println("a write to key", found.Load(), "was not reported")
	// Output: a write to key 2 was not reported
}
