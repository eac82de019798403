package integration

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// Not parallel, since it counts every goroutine of the process.
func TestFrozenRedisHoldsReadsForOneBudgetAndThenNotAtAll(t *testing.T) {
	s := onSingle(t)
	var fetches atomic.Int64
	_, nodes := s.start(1, func(o *options) {
		o.Observers = []tiered.Observer{{Event: func(e tiered.Event) {
			if e.Kind == tiered.EventRedisCall && e.Op == "fetch" {
				fetches.Add(1)
			}
		}}}
	})
	n, before := nodes[0], runtime.NumGoroutine()
	s.single.Freeze()

	// go-redis alone would wait five seconds or more. The quickest of the
	// callers is taken, since a busy machine may hold up any one of them.
	var callers sync.WaitGroup
	var prompt atomic.Bool
	for id := range 200 {
		callers.Go(func() {
			start := now()
			_, err := n.Get(context.Background(), id)
			assert.NoError(t, err)
			if now()-start < 4*time.Second {
				prompt.Store(true)
			}
		})
	}
	callers.Wait()
	require.True(t, prompt.Load(), "every read waited for go-redis's own timeout")
	require.True(t, fetches.Load() == 0 || n.failedWith("no answer from Redis in"), "it is the budget that ends a call")

	eventually(t, "the breaker to open", func() bool { return n.Stats().PartitionsDown == 1 })
	sent, id := fetches.Load(), 1000
	throughout(3*bound, func() {
		for range 20 {
			id++
			require.Equal(t, 1, n.version(id))
			require.ErrorIs(t, n.Invalidate(t.Context(), id), tiered.ErrDeferred)
		}
		require.Less(t, runtime.NumGoroutine()-before, 150)
	})
	require.Equal(t, sent, fetches.Load(), "reads that called a frozen Redis")

	s.single.Thaw()
	requireRecovery(1, n)
}

func TestNodesStartedWithRedisDownServeAndJoinWhenItComes(t *testing.T) {
	t.Parallel()
	s, db := onSingle(t), &database{}
	s.single.Kill()
	nodes := []*node{newNode(t, s.host(0), db), newNode(t, s.host(1), db)}
	requireVersion(nodes, 1, 1, 0)
	want := nodes[0].updateOrDefer(1)
	requireWithinBound(nodes, 1, want)
	eventually(t, "the log to say so", func() bool { return nodes[1].logged(logRedis) == 1 })

	s.single.Restart()
	requireRecovery(1, nodes...)
	requireWithinBound(nodes, 1, nodes[0].update(1))
}

// A node that starts after the loss knows nothing of it, and its writes carry
// the count past what the old nodes have seen.
func TestOldSnapshotIsNoticedEvenAfterANewNodeHasWrittenPastIt(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	db, nodes := s.start(1)
	old := nodes[0]
	old.cache(1)
	s.single.Do("SAVE")
	want := old.update(1)
	old.cache(1)

	restore := old.Cut()
	s.single.Restart()
	young := newNode(t, s.host(1), db)
	for range 5 {
		young.update(2)
	}
	restore()
	requireVersion(nodes, 1, want, 0)
	eventually(t, "a new epoch", func() bool { return old.Stats().EpochChanges > 0 })
	requireWithinBound([]*node{old, young}, 1, want)
	requireRecovery(1, old, young)
	requireVersion([]*node{old, young}, 1, want, 0)
}

func TestRestartThatLostNothingKeepsTheCache(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	_, nodes := s.start(2)
	nodes[0].update(1)
	requireKept(t, s, nodes, func() {
		s.single.Do("SAVE")
		s.single.Restart()
	})
}

// requireKept fills Redis, and requires that a new node finds it all there after a change.
func requireKept(t *testing.T, s *site, nodes []*node, change func()) {
	ids := upTo(100)
	cacheOn(nodes, ids...)
	change()
	requireRecovery(1, nodes...)

	fresh := newNode(t, s.newHost(), nodes[0].db, unhurried)
	awaitHealth(fresh)
	require.NoError(t, fresh.Warm(t.Context(), ids))
	require.Zero(t, fresh.Stats().Loads)
	for _, n := range nodes {
		require.Zero(t, n.Stats().EpochChanges)
	}
	requireWithinBound(nodes, 1, nodes[0].update(1))
}

func upTo(n int) []int {
	ids := make([]int, n)
	for i := range ids {
		ids[i] = i
	}
	return ids
}

// Whichever key Redis evicts, it must not bring an older value back.
func TestLosingAnyOneKeyInRedisRevivesNothing(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"partition", "head", "version:1", "value:*", "tags", "counts"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			s := onSingle(t)
			db, nodes := s.start(2, tagged)
			cacheOn(nodes, 1)
			nodes[1].Add(dropMessages)
			want := everyWrite["InvalidateTags"](nodes[0], 1) // it leaves the old value in Redis
			s.single.Do("DEL", s.key("*}:"+kind))
			requireWithinBound(append(nodes, newNode(t, s.host(2), db, tagged)), 1, want)
		})
	}
}
