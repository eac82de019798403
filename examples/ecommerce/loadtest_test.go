package main

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
)

// load runs a light test that sets no requirement on speed, unless flags do.
func load(t *testing.T, want int, flags string, rest ...string) (stdout, stderr string) {
	t.Helper()
	return command(t, want, append(strings.Fields("loadtest -rate 50 -duration 1s -warm 100 -max-p99 0 -min-l1 0 "+flags), rest...)...)
}

func TestLoadtestStartsAShopOfItsOwn(t *testing.T) {
	t.Parallel()
	for mode, want := range map[string]string{
		"tiered": `L1 [1-9]`,
		"redis":  `L1 0.00%, Redis [1-9]`,
		"none":   `database 100.00%\ndatabase reads +45 `,
	} {
		out, _ := load(t, exitOK, "-products 10 -redis-budget 5s -cache "+mode)
		assert.Contains(t, out, "45 reads and 5 price changes")
		assert.Regexp(t, want, out)
	}
}

func TestFlashSaleSellsItsStockAndJudgesItsReaders(t *testing.T) {
	t.Parallel()
	s := shoptest.Start(t, fleet.Config{Products: 5})
	out, _ := load(t, exitMissed, "-sale 15 -max-p99 1ns", s.URLs[0])
	assert.Contains(t, out, "30 reads and 20 purchases and price changes")
	assert.Regexp(t, `errors +0 reads, 0 writes`, out)
	assert.Regexp(t, `FAIL: the p99 of the sale's readers is .*not under 1ns`, out)
	p, err := s.Repo.Product(t.Context(), 1)
	require.NoError(t, err)
	assert.EqualValues(t, 1, p.Stock)

	_, log := load(t, exitError, "-sale 46")
	assert.Contains(t, log, "-sale and -writes together must not be above -rate")
	_, log = load(t, exitError, "-sale 1 -products 5 -cache none")
	assert.Contains(t, log, "-sale needs -cache tiered")
}

func TestLoadtestHoldsThroughFaultsAndLeavesNoneOn(t *testing.T) {
	t.Parallel()
	s := shoptest.Start(t, fleet.Config{Products: 5, RedisBudget: 500 * time.Millisecond})
	out, log := load(t, exitOK, "-duration 9s -faults drop,freeze,stop", s.URLs[0])
	assert.Contains(t, out, "on 2 nodes")
	assert.Regexp(t, `(?s)messages dropped.*Redis frozen.*Redis stopped.*fault ended`, log)
	assert.Regexp(t, `s of 9s +\d+ requests`, log)
	for _, node := range s.Nodes {
		assert.Positive(t, node.Cache.Stats().RedisErrors)
		assert.Equal(t, faults.State{Redis: faults.Up}, node.Faults.State())
	}
}

// Two shops on one database, each with a Redis of its own, never hear of each
// other's writes. All writes go to the first, so the second stays stale.
func TestLoadtestCatchesStaleReads(t *testing.T) {
	t.Parallel()
	config := fleet.Config{Nodes: 1, Products: 1, Database: filepath.Join(t.TempDir(), "shop.db")}
	first, second := shoptest.Start(t, config), shoptest.Start(t, config)
	shoptest.Fill(t, second, 1)
	proxy := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		target := second.URLs[0]
		if r.In.Method == http.MethodPatch {
			target = first.URLs[0]
		}
		u, _ := url.Parse(target)
		r.SetURL(u)
	}})
	defer proxy.Close()
	out, _ := load(t, exitMissed, "-duration 5s", proxy.URL)
	assert.Regexp(t, `FAIL: \d+ reads were staler than 1s`, out)
	assert.Regexp(t, `FAIL: \d+ reads missed a write made on their own node`, out)
}

func TestLoadtestNamesEachMissedRequirement(t *testing.T) {
	t.Parallel()
	s := shoptest.Start(t, fleet.Config{LoadsPerSecond: 0.01})
	out, _ := command(t, exitMissed, "loadtest", "-trace", writeTrace(t, 20, 20), "-writes", "0", "-max-p99", "1ns", "-min-l1", "50", s.URLs[0])
	require.Contains(t, out, "20 reads and 0 price changes")
	for _, want := range []string{`FAIL: \d+ reads and 0 writes failed.*503`, `FAIL: p99 is .*not under 1ns`, `FAIL: the L1 hit rate is 0.00%`} {
		assert.Regexp(t, want, out)
	}
}
