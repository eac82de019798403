package integration

import (
	"context"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/proxy"
	"github.com/tiercache/tiercache/tiered"
)

func TestWritesMadeDuringAnOutageAreReplayedBeforeRedisIsTrusted(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	_, nodes := s.start(2)
	writer, reader := nodes[0], nodes[1]
	cacheOn(nodes, 1)
	restoreWriter, restoreReader := writer.Cut(), reader.Cut()
	want := writer.updateOrDefer(1)
	requireWithinBound(nodes, 1, want)
	require.Equal(t, 1, writer.Stats().DeferredNow)

	// The reader is back first, to a Redis that still holds the old row.
	back := now()
	restoreReader()
	throughout(recovery/2, func() {
		if version := reader.version(1); now() < back+recovery {
			require.Equal(t, want, version)
		}
	})
	restoreWriter()
	writer.awaitReplay()
	requireWithinBound(nodes, 1, want)
	require.Positive(t, writer.Stats().Replayed)
	requireRecovery(1, nodes...)
}

func TestMoreWritesThanTheQueueHoldsBecomeAClear(t *testing.T) {
	t.Parallel()
	const room = 10
	s := onSingle(t)
	db, nodes := s.start(2, func(o *options) { o.Remote.MaxDeferred = room })
	ids := upTo(5 * room)
	cacheOn(nodes, ids...)
	restore := nodes[0].Cut()
	for _, id := range ids {
		db.commit(id)
		require.ErrorIs(t, nodes[0].Invalidate(t.Context(), id), tiered.ErrDeferred)
		require.LessOrEqual(t, nodes[0].Stats().DeferredNow, 2*room, "what waits, and what is being tried")
	}
	require.Positive(t, nodes[0].Stats().Overflows)
	require.Equal(t, 1, nodes[0].logged("MaxDeferred"))

	restore()
	nodes[0].awaitReplay()
	requireWithinBound(nodes, 0, 2)
	for _, id := range ids {
		requireVersion(nodes, id, 2, 0)
	}
}

// Both commands that carry a value time out in the network, and reach Redis
// after another node has written a newer one.
func TestTimedOutCommandLandingAfterANewerWriteStoresNothing(t *testing.T) {
	t.Parallel()
	for name, send := range map[string]func(n *node) (version int){
		"fill":   func(n *node) int { return n.version(1) },
		"update": func(n *node) int { return n.updateOrDefer(1) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := onSingle(t)
			db, nodes := s.start(3)
			nodes[0].cache(2) // loads the scripts, or the late command would only get NOSCRIPT
			nodes[0].update(2)

			var held atomic.Bool
			release := nodes[0].Hold(func(f proxy.Frame) bool {
				if f.FromServer || !f.Contains(`{"ID":1,`) {
					return false
				}
				held.Store(true)
				return true
			})
			defer release()
			eventually(t, "a command to be held", func() bool {
				nodes[1].told(nodes[1].Invalidate(t.Context(), 1))
				awaitHealth(nodes[0])
				send(nodes[0])
				return held.Load()
			})
			nodes[0].awaitReplay()
			want := nodes[1].update(1)
			nodes[1].cache(1)

			release()
			requireWithinBound(append(nodes, newNode(t, s.host(3), db)), 1, want)
		})
	}
}

func TestWriterCutOffAloneSeesItsOwnWriteAndOthersDoWhenItReturns(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	_, nodes := s.start(2)
	cacheOn(nodes, 1)
	restore := nodes[0].Cut()
	want := nodes[0].updateOrDefer(1)
	requireVersion(nodes[:1], 1, want, 3*bound/2)
	require.Positive(t, nodes[0].Stats().Deferred)
	require.Equal(t, 1, nodes[0].logged("writes are being deferred"))

	restore()
	nodes[0].awaitReplay()
	requireWithinBound(nodes, 1, want)
	requireRecovery(1, nodes...)
}

func TestWriterCutOffAloneDoesNotWriteIfRedisIsRequired(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	db, nodes := s.start(2, generousBudgets, func(o *options) {
		o.Consistency.RequireRedis, o.Consistency.UpdateTimeout = true, forever
	})
	cacheOn(nodes, 1)
	restore := nodes[0].Cut()
	_, err := nodes[0].Update(t.Context(), 1, func(context.Context) (row, error) { return db.commit(1), nil })
	require.ErrorIs(t, err, tiered.ErrUnavailable)
	require.Equal(t, 1, db.peek(1)[1].Version, "the function ran")
	restore()
	awaitHealth(nodes...)

	// Cut off between its two calls, it is covered by its mark.
	r, err := nodes[0].Update(t.Context(), 1, func(context.Context) (row, error) {
		nodes[0].Cut()
		requireVersion(nodes[1:], 1, 1, bound/4)
		return db.commit(1), nil
	})
	require.NoError(t, err)
	requireWithinBound(nodes, 1, r.Version)
}

func TestCloseSendsQueuedWritesIfRedisIsBack(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	_, nodes := s.start(2, generousBudgets)
	cacheOn(nodes, 1)
	s.single.Do("ACL", "SETUSER", appUser, "-evalsha")
	want := nodes[0].updateOrDefer(1)
	require.Positive(t, nodes[0].Stats().DeferredNow)
	s.single.Do("ACL", "SETUSER", appUser, "+evalsha")

	require.NoError(t, nodes[0].Close())
	requireWithinBound(nodes[1:], 1, want)
	requireRecovery(1, nodes[1])
	requireVersion(nodes[1:], 1, want, 0)
}

func TestCloseReportsTheWritesThatItCouldNotSend(t *testing.T) {
	t.Parallel()
	const unsent = 37
	s := onSingle(t)
	_, nodes := s.start(1)
	s.single.Freeze()
	require.ErrorIs(t, nodes[0].Invalidate(t.Context(), upTo(unsent)...), tiered.ErrDeferred)

	err := nodes[0].Close()
	require.ErrorIs(t, err, tiered.ErrDeferred)
	require.ErrorContains(t, err, strconv.Itoa(unsent))
	require.Equal(t, 1, nodes[0].logged("deferred writes were lost"))
}
