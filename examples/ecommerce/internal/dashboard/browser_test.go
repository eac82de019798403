package dashboard_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
)

// A browser is a tab in headless Chromium, worked by keyboard alone.
type browser struct {
	t   *testing.T
	ctx context.Context

	mu     sync.Mutex
	errors []string // from the console
}

// openBrowser skips the test if there is no Chromium, or fails it if CI=true.
func openBrowser(t *testing.T, url string) *browser {
	t.Helper()
	path, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("CI") != "true" {
		t.Skip("chromium is not on the PATH")
	}
	require.NoError(t, err)
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*shoptest.Patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)

	b, console := &browser{t: t, ctx: ctx}, chromedp.Console(ctx)
	go func() {
		for message, err := range console {
			if err == nil && (message.IsException() || message.Type == "error") {
				b.mu.Lock()
				b.errors = append(b.errors, message.Text)
				b.mu.Unlock()
			}
		}
	}()
	b.do(chromedp.EmulateViewport(1280, 800), chromedp.Navigate(url))
	b.await("#node-1 .price", "$")
	return b
}

func (b *browser) consoleErrors() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.errors
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b *browser, script string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	require.NoError(b.t, err, script)
	return value
}

// await waits until an element's text includes want.
func (b *browser) await(selector, want string) {
	b.t.Helper()
	shoptest.Eventually(b.t, fmt.Sprintf("%s shows %q", selector, want), func() bool {
		return strings.Contains(evaluate[string](b, fmt.Sprintf(`document.querySelector(%q)?.textContent ?? ""`, selector)), want)
	})
}

// press tabs to a control, types text over what it holds, and presses Enter.
func (b *browser) press(selector, text string) {
	b.t.Helper()
	focused := fmt.Sprintf(`document.activeElement.matches(%q)`, selector)
	for tabs := 0; tabs == 0 || !evaluate[bool](b, focused); tabs++ {
		require.Less(b.t, tabs, 50, "Tab never reaches %s", selector)
		b.do(chromedp.KeyEvent(kb.Tab))
	}
	b.do(chromedp.KeyEvent(text + kb.Enter))
}

func (b *browser) screenshot(path string, width int64, scale float64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, 800, chromedp.EmulateScale(scale)), chromedp.Sleep(300*time.Millisecond))
	image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	require.NoError(b.t, err)
	require.NoError(b.t, os.WriteFile(path, image, 0o644))
}
