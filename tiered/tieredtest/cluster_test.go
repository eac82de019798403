package tieredtest_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type options = tiered.Options[string, int64]

// start returns three nodes over a database of one row.
func start(t *testing.T, o options) (*tieredtest.Cluster[string, int64], *atomic.Int64) {
	t.Parallel()
	var row atomic.Int64
	o.Name, o.Load = "test", func(context.Context, string) (int64, error) { return row.Load(), nil }
	return tieredtest.New(t, 3, o), &row
}

func expect(t *testing.T, node *tiered.Cache[string, int64], value int64, source tiered.Source) {
	t.Helper()
	r, err := node.Lookup(t.Context(), "row")
	require.NoError(t, err)
	require.Equal(t, fmt.Sprint(value, " ", source), fmt.Sprint(r.Value, " ", r.Source))
}

func expectEverywhere(t *testing.T, c *tieredtest.Cluster[string, int64], value int64) {
	t.Helper()
	for _, node := range c.Nodes {
		got, err := node.Get(t.Context(), "row")
		require.NoError(t, err)
		require.Equal(t, value, got)
	}
}

func TestNodesShareRedisAndNothingElse(t *testing.T) {
	c, _ := start(t, options{})
	expect(t, c.Nodes[0], 0, tiered.SourceDatabase)
	expect(t, c.Nodes[1], 0, tiered.SourceRedis)
	expect(t, c.Nodes[1], 0, tiered.SourceLocal)
}

func TestSettleWaitsForSlowNodesAndNotForTheBound(t *testing.T) {
	c, row := start(t, options{
		MaxStaleness: time.Hour, Remote: tiered.RemoteOptions{Partitions: 2},
		Observers: []tiered.Observer{{Event: func(e tiered.Event) {
			if e.Kind == tiered.EventMessage {
				time.Sleep(10 * time.Millisecond) // holds up the next message
			}
		}}},
	})
	ctx, writer := t.Context(), c.Nodes[0]
	for _, write := range []func() error{
		func() error { return writer.Invalidate(ctx, "a", "b", "c", "row") },
		func() error { return writer.Set(ctx, "row", row.Load()) },
		func() error { return writer.Clear(ctx) },
	} {
		expectEverywhere(t, c, row.Load())
		row.Add(1)
		require.NoError(t, errors.Join(writer.Invalidate(ctx, "x", "y"), write()))
		c.Settle()
		expectEverywhere(t, c, row.Load())
	}

	require.NoError(t, c.Nodes[2].Close())
	require.NoError(t, writer.Invalidate(ctx, "row"))
	c.Settle()
	expect(t, c.Nodes[1], row.Load(), tiered.SourceDatabase)
}

func TestTTLsInRedisFollowTheClock(t *testing.T) {
	c, row := start(t, options{RemoteTTL: 50 * time.Millisecond})
	expect(t, c.Nodes[0], 0, tiered.SourceDatabase)
	row.Store(1)
	time.Sleep(60 * time.Millisecond)
	expect(t, c.Nodes[1], 1, tiered.SourceDatabase)
}

func TestWritesDeferredInAnOutageArriveByTheEndOfIt(t *testing.T) {
	c, row := start(t, options{})
	expectEverywhere(t, c, 0)
	c.StopRedis()
	c.StopRedis()
	require.True(t, c.Nodes[1].Health().Degraded)
	row.Store(1)
	require.ErrorIs(t, c.Nodes[0].Invalidate(t.Context(), "row"), tiered.ErrDeferred)

	c.StartRedis()
	expect(t, c.Nodes[1], 1, tiered.SourceDatabase)
	expect(t, c.Nodes[2], 1, tiered.SourceRedis)
	require.Zero(t, c.Nodes[1].Stats().Gaps)
}

func TestSettleWithoutRedisShowsDeferredWrites(t *testing.T) {
	c, row := start(t, options{MaxStaleness: time.Second})
	expectEverywhere(t, c, 0)
	c.StopRedis()
	row.Store(1)
	require.ErrorIs(t, c.Nodes[0].Invalidate(t.Context(), "row"), tiered.ErrDeferred)
	c.Settle()
	expectEverywhere(t, c, 1)
	c.StartRedis()
	expectEverywhere(t, c, 1)
}

func TestAnOpenLoaderBreakerIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	c := tieredtest.New(t, 1, options{
		Name: "test", Loader: tiered.LoaderOptions[string, int64]{BreakAfter: 1, BreakFor: time.Hour},
		Load: func(context.Context, string) (int64, error) { return 0, errors.New("down") },
	})
	_, err := c.Nodes[0].Get(t.Context(), "row")
	require.Error(t, err)
	c.StopRedis()
	c.StartRedis()
	require.True(t, c.Nodes[0].Stats().BreakerOpen)
}

// A recorder keeps the message that would have failed its test.
type recorder struct {
	*testing.T
	failure chan string
}

func (r recorder) Fatalf(format string, args ...any) {
	r.failure <- fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestBadInputFailsTheTest(t *testing.T) {
	for nodes, cause := range []string{"at least 1 node", "Options.Name must"} {
		r := recorder{t, make(chan string)}
		go func() {
			defer close(r.failure)
			tieredtest.New(r, nodes, options{Name: "a b"})
		}()
		require.Contains(t, <-r.failure, cause)
	}
}
