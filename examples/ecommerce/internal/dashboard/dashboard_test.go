package dashboard_test

import (
	"flag"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/embedded"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/server"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/internal/testserver"
)

var screenshots = flag.String("screenshots", "", "write the manual's pictures of the dashboard to this `folder`")

func TestAVisitorWatchesThePromiseHoldByKeyboard(t *testing.T) {
	s := shoptest.StartServer(t, server.Config{Token: "key", Config: fleet.Config{RedisBudget: 500 * time.Millisecond}})
	b := openBrowser(t, s.URLs[0])
	change := func(price string) {
		t.Helper()
		b.press("#price", price)
		b.await("#outcome", "Every node served $"+price)
		for _, place := range []string{".database", "#node-1", "#node-2"} {
			b.await(place+" .price", "$"+price)
		}
	}

	b.press("#token", "key")
	change("1.25")
	b.await(".redis .price", "$1.25")
	assert.Regexp(t, `^\d+$`, evaluate[string](b, `document.querySelector(".redis .version").textContent`))

	b.press("#rate", "20")
	b.await("#traffic", "Stop traffic")
	b.await("#score", "past the bound")
	shoptest.Eventually(t, "all four charts have data", func() bool {
		return evaluate[bool](b, `[...document.querySelectorAll("svg")].filter((svg) => svg.querySelector(".area, .line")?.getAttribute("d")).length === 4`)
	})
	b.press("#traffic", "")
	b.await("#traffic", "Start traffic")

	b.press("#node-2 .drop", "")
	b.await("#node-2 .badge", "no messages")
	assert.False(t, s.Nodes[0].Faults.State().DropMessages)
	change("2.50")
	b.press("#node-2 .drop", "")

	b.press("#freeze", "")
	b.await(".redis .badge", "frozen")
	change("3.75")
	b.press("#stop", "")
	b.await(".redis .badge", "stopped")
	change("4.00")
	b.press("#restore", "")
	b.await("#node-2 .badge", "healthy")
	b.await(".redis .price", "$4.00")
	b.await("#verdict", "Promise kept")

	shoptest.Do(t, "POST", s.URLs[0]+"/api/products",
		`{"name":"<b>Mug</b>","promotion":"<i>`+strings.Repeat("w", 150)+`</i>","category":"cups","price_cents":1000000000}`, "Authorization", "Bearer key")
	b.press("#product", "65")
	b.await("#product-name", "<b>Mug</b>")
	b.await("#node-2 .promotion", "<i>w")
	b.do(chromedp.EmulateViewport(320, 640))
	assert.True(t, evaluate[bool](b, `document.documentElement.scrollWidth <= document.documentElement.clientWidth`), "it scrolls sideways on a phone")
	assert.Empty(t, evaluate[[]string](b, `performance.getEntriesByType("resource").map((r) => r.name).filter((url) => !url.startsWith(location.origin))`))
	assert.Empty(t, b.consoleErrors())

	b.press("#token", "wrong")
	b.press("#freeze", "")
	b.await("#alert", "token")
	require.NoError(t, s.Close())
	b.await("#verdict", "does not answer")
}

func TestPeersInOtherProcessesAreShownAndSwitched(t *testing.T) {
	redis, err := embedded.Start()
	require.NoError(t, err)
	t.Cleanup(func() { _ = redis.Close() })
	config := fleet.Config{Nodes: 1, Redis: redis.URL, Database: filepath.Join(t.TempDir(), "shop.db")}
	peer := shoptest.Start(t, config)
	base := shoptest.StartServer(t, server.Config{Config: config, Peers: peer.URLs}).URLs[0] + "/dashboard"

	assert.Contains(t, shoptest.Do(t, "GET", base+"/products/1", "").Body, peer.URLs[0])
	require.Equal(t, http.StatusOK, shoptest.Do(t, "PATCH", base+"/faults/2", `{"drop_messages":true}`).Status)
	assert.True(t, peer.Nodes[0].Faults.State().DropMessages)
}

func TestBadControlsAreExplained(t *testing.T) {
	base := shoptest.Start(t, fleet.Config{}).URLs[0] + "/dashboard"
	for _, c := range []struct{ method, path, body, why string }{
		{"PATCH", "/faults", `{"redis":"melted"}`, "redis must be"},
		{"PATCH", "/faults/3", `{}`, "from 1 to 2"},
		{"PUT", "/traffic", `{"rate":5001}`, "from 0 to 5000"},
		{"PUT", "/products/1/price", `{}`, "price_cents is required"},
		{"PUT", "/products/1/price", `{"price_cents":-1}`, "price_cents must be"},
	} {
		reply := shoptest.Do(t, c.method, base+c.path, c.body)
		assert.Equal(t, http.StatusBadRequest, reply.Status, c.path)
		assert.Contains(t, reply.Body, c.why)
	}
}

func TestAMinuteOfFaultsForTheManual(t *testing.T) {
	if *screenshots == "" {
		t.Skip("needs -screenshots")
	}
	s := shoptest.Start(t, fleet.Config{Nodes: 3, Products: 25_000, Redis: testserver.Start(t).URL(), RedisBudget: 20 * time.Millisecond})
	b := openBrowser(t, s.URLs[0])
	b.press("#rate", "1000")
	for _, step := range []struct {
		after   time.Duration
		control string
	}{{24, "#freeze"}, {9, "#restore"}, {20, "#node-3 .drop"}} {
		time.Sleep(step.after * time.Second)
		b.press(step.control, "")
	}
	time.Sleep(6 * time.Second)
	b.press("#price", "24.99")
	b.await("#outcome", "Every node served")
	b.await("#verdict", "Promise kept")
	b.screenshot(filepath.Join(*screenshots, "dashboard.png"), 1280, 1.5)
	b.screenshot(filepath.Join(*screenshots, "dashboard-phone.png"), 390, 1.5)
}
