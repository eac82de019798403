package main

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
)

// keepDeferring sends the heartbeats of a node that has deferred writes. A real one
// replays them too soon to be seen.
func keepDeferring(ctx context.Context, s site, bound time.Duration) {
	link, err := remote.NewLink(s.client)
	require.NoError(s, err)
	store := remote.NewStore(link, remote.Config{
		Name: "product", Partitions: 1, Bound: bound, ReadBudget: time.Second, WriteBudget: time.Second,
		OnCall: func(string, time.Duration, error) {},
	})
	go func() {
		for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			store.Beat(make([]remote.Beat, 1))
		}
	}()
}

func TestStatusTellsLiveDeferringAndSilentNodesApart(t *testing.T) {
	t.Parallel()
	s := onServer(t, testserver.Profile{Strict: true}.Start(t))
	s.node("product", newTable())
	keepDeferring(t.Context(), s, time.Second)
	s.eventually("one node in each state", func() bool {
		s.primaries[0].Do("ZADD", "product:{3560}:roster", time.Now().Add(-1100*time.Millisecond).UnixMilli(), "gone")
		text := s.ok("status", "-interval", "200ms")
		return strings.HasPrefix(strings.Join(strings.Fields(text)[9:], " "), "product 2 1 1 0.0 1 1s 1") &&
			strings.Contains(text, "not been told of are waiting on 1 node") && strings.Contains(text, "cut off with writes waiting: gone")
	})
}

func TestStatusMeasuresWritesAndMakesNone(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	assert.Contains(t, s.ok("status"), "has no caches")
	node := s.node("product", newTable("a"))
	warm(s, node, "a")
	s.eventually("a rate", func() bool {
		running := s.start("status", "-json", "-interval", "100ms")
		for len(running.exited) == 0 {
			_ = node.Invalidate(t.Context(), "a") // one that is deferred only lowers the rate
			time.Sleep(time.Millisecond)
		}
		stdout, _ := s.await(running, exitOK)
		return decode[struct{ Caches []admin.Status }](t, stdout).Caches[0].WritesPerSecond > 0
	})

	require.NoError(t, node.Close())
	s.primaries[0].Do("ACL", "SETUSER", "default", "-@write", "-@scripting", "-@pubsub", "-keys")
	s.primaries[0].Do("ACL", "LOG", "RESET")
	assert.Regexp(t, `product +0 +0 +0 +0.0 `, s.ok("status", "-interval", "10ms"))
	assert.Empty(t, s.primaries[0].Do("ACL", "LOG").Val())
}

func TestWatchHearsWritersThatUseAnotherWay(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	node := s.node("product", newTable("a"))
	warm(s, node, "a")
	s.primaries[0].Do("ACL", "SETUSER", "operator", "on", "nopass", "+@all", "~*", "&*", "-psubscribe")
	s.url = "redis://operator:any@" + s.primaries[0].Addr
	watch := s.start("watch", "product")
	shows := func(text string) {
		s.eventually(text, func() bool { return strings.Contains(watch.stdout.String(), text) })
	}
	shows("listening: by channel")
	require.NoError(t, node.Set(t.Context(), "a", "new"))
	shows(" update a\n")

	s.primaries[0].Do("PUBLISH", invalidation.ChannelPrefix("product")+"{3560}", "nonsense")
	shows("garbage")
	s.primaries[0].Do("ACL", "SETUSER", "default", "-publish")
	require.NoError(t, node.Invalidate(t.Context(), "a", "b"))
	shows("missed 2 writes")

	s.primaries[0].Do("ACL", "SETUSER", "operator", "-subscribe")
	assert.Contains(t, s.fails("watch", "product"), "cannot subscribe")
}

func TestWatchOutlivesARestartAndEndsOnAFrozenServer(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	node := s.node("product", newTable("a"))
	warm(s, node, "a")
	watch := s.start("watch", "product")
	s.eventually("the watch to begin", func() bool { return strings.Contains(watch.stdout.String(), "listening") })
	s.primaries[0].Restart()
	s.eventually("a write after the restart", func() bool {
		_ = node.Invalidate(t.Context(), "a") // it is deferred at first
		return strings.Contains(watch.stdout.String(), "delete a")
	})
	assert.Regexp(t, `(?s) lost: .* reset: `, watch.stdout.String())

	s.primaries[0].Freeze()
	defer s.primaries[0].Thaw()
	watch.interrupt()
	s.await(watch, exitOK)
}
