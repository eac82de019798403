package integration

import (
	"context"
	"flag"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// bound is the default MaxStaleness.
	bound = time.Second

	// patience is how much calm time a test polls for what should take a moment.
	patience = time.Minute

	// forever is a timeout that no test should reach.
	forever = time.Hour

	// parallelTests replaces the default of one test a core: these mostly wait.
	parallelTests = "8"
)

func TestMain(m *testing.M) {
	redis.SetLogger(silence{})
	if addr := os.Getenv(childEnv); addr != "" {
		runChild(addr)
		return
	}
	flag.Parse()
	chosen := false
	flag.Visit(func(f *flag.Flag) { chosen = chosen || f.Name == "test.parallel" })
	if !chosen {
		_ = flag.Set("test.parallel", parallelTests)
	}
	go countCalm()
	m.Run()
}

// silence keeps go-redis from printing every failed dial.
type silence struct{}

func (silence) Printf(context.Context, string, ...any) {}

var began = time.Now()

// now is the clock of every history.
func now() time.Duration { return time.Since(began) }

// calm is the time for which the process has had the CPU that it asked for. A
// starved node misses heartbeats and rightly distrusts Redis, so waiting for it
// is measured on this clock: a busy machine makes the tests slow, but not fail.
var calm atomic.Int64

func countCalm() {
	// A round trip through the proxy waits for a CPU about five times, so a wake-up that
	// is late by a fifth of the read budget is enough to starve a node.
	const tick, stall, aftermath = 20 * time.Millisecond, 40 * time.Millisecond, 3 * time.Second
	for stalledAt := -aftermath; ; {
		start := now()
		time.Sleep(tick)
		if took := now() - start; took > stall {
			stalledAt = now()
		} else if start-stalledAt >= aftermath {
			calm.Add(int64(took))
		}
	}
}

// eventually polls on the test's own goroutine, so done may fail the test.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := calm.Load() + int64(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if calm.Load() > deadline {
			t.Fatalf("waited %v for %s", patience, what)
		}
	}
}

// throughout calls check again and again for a while, and once more after it.
func throughout(d time.Duration, check func()) {
	for end := now() + d; now() < end; time.Sleep(20 * time.Millisecond) {
		check()
	}
	check()
}
