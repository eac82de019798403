package dashboard_test

import (
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/internal/testserver"
)

func TestAVisitorWatchesTheLogBeingFollowed(t *testing.T) {
	s := shoptest.Start(t, fleet.Config{Follow: true, RedisBudget: 500 * time.Millisecond,
		Database: testserver.StartPostgresToFollow(t).PostgresURL("postgres")})
	b := openBrowser(t, s.URLs[0])
	b.await("#places", "s, leads")
	_, err := s.DB.ExecContext(t.Context(), `UPDATE products SET price_cents = 999 WHERE id = 42`)
	require.NoError(t, err)
	b.await("#node-1 .price", "$9.99")
	b.await("#node-2 .price", "$9.99")
	b.await(".chart.wide:not([hidden]) .legend", "\u00a0ms")

	_, err = s.DB.ExecContext(t.Context(), `ALTER TABLE products REPLICA IDENTITY NOTHING`)
	require.NoError(t, err)
	b.await("#node-2 .badge", "log behind")
	_, err = s.DB.ExecContext(t.Context(), `ALTER TABLE products REPLICA IDENTITY FULL`)
	require.NoError(t, err)
	b.await("#node-2 .badge", "healthy")

	b.do(chromedp.EmulateViewport(320, 640))
	assert.True(t, evaluate[bool](b, `document.documentElement.scrollWidth <= document.documentElement.clientWidth`), "it scrolls sideways on a phone")
	assert.Empty(t, b.consoleErrors())
}
