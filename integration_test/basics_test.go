package integration

import (
	"context"
	"regexp"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/history"
	"github.com/tiercache/tiercache/tiered"
)

// everyWrite has each way to change a row and report it.
var everyWrite = map[string]func(n *node, id int) (version int){
	"Update": (*node).update,
	"Set": func(n *node, id int) int {
		r := n.db.commit(id)
		n.told(n.Set(context.Background(), id, r))
		return r.Version
	},
	"Invalidate": func(n *node, id int) int {
		r := n.db.commit(id)
		n.told(n.Invalidate(context.Background(), id))
		return r.Version
	},
	"InvalidateTags": func(n *node, id int) int {
		r := n.db.commit(id)
		n.told(n.InvalidateTags(context.Background(), tagOf(id)))
		return r.Version
	},
	"Clear": func(n *node, id int) int {
		r := n.db.commit(id)
		n.told(n.Clear(context.Background()))
		return r.Version
	},
	"Delete": func(n *node, id int) int {
		n.told(n.Delete(context.Background(), id, func(context.Context) error {
			n.db.record(id, history.Write{Deleted: true})
			return nil
		}))
		return history.Missing
	},
}

func TestEveryKindOfWriteReachesTheOtherNodesByMessage(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		_, nodes := s.start(3, unhurried, tagged)
		id := 0
		for name, write := range everyWrite {
			id++
			cacheOn(nodes, id)
			want := write(nodes[0], id)
			require.Equal(t, want, nodes[0].version(id), "%s, on the writer", name)
			for _, n := range nodes[1:] {
				eventually(t, name+" to arrive", func() bool { return n.version(id) == want })
				require.Zero(t, n.Stats().VersionChecks+n.Stats().SweepRepairs, "%s needed more than a message", name)
			}
		}
	})
}

func TestWriteThatRacesALoadWins(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		db, nodes := s.start(3, tagged, func(o *options) { o.Loader.Timeout = forever })
		want := map[int]int{}
		for _, write := range everyWrite {
			for _, writer := range nodes[:2] { // on the node that loads, and on another
				id := len(want)
				held, release := db.holdNextLoad()
				var load sync.WaitGroup
				load.Go(func() {
					_, err := nodes[0].Get(t.Context(), id)
					assert.NoError(t, err)
				})
				<-held
				want[id] = write(writer, id)
				release()
				load.Wait()

				require.Equal(t, want[id], writer.version(id))
				for _, n := range nodes {
					version, _ := n.lookup(id, tiered.Checked)
					require.Equal(t, want[id], version)
				}
			}
		}
		time.Sleep(bound)
		for id, version := range want {
			requireVersion(nodes, id, version, 0)
		}
	})
}

func TestLostMessageIsMadeGoodWithinTheBound(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		_, nodes := s.start(2)
		cacheOn(nodes, 1)
		restore := nodes[1].Add(dropMessages)
		want := nodes[0].update(1) // the last write, so no later message shows the gap
		requireWithinBound(nodes, 1, want)
		eventually(t, "the gap to be counted", func() bool { return nodes[1].Stats().Gaps > 0 })
		restore()
		requireRecovery(1, nodes...)
	})
}

func TestSweepAfterAGapDropsOnlyWhatChanged(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		_, nodes := s.start(2, func(o *options) { o.Consistency.SweepInterval = time.Hour })
		cacheOn(nodes, 1, 2)
		nodes[1].Add(dropMessages)
		nodes[0].update(1)
		eventually(t, "a sweep to drop the row", func() bool { return nodes[1].Stats().SweepRepairs == 1 })
		require.False(t, nodes[1].holds(1))
		require.True(t, nodes[1].holds(2))
	})
}

func TestPeriodicSweepFindsAVersionKeyDeletedByHand(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		db, nodes := s.start(2, func(o *options) { o.Consistency.SweepInterval = bound / 2 })
		cacheOn(nodes, 1, 2)
		want := db.commit(1).Version
		require.NoError(t, s.admin.Del(t.Context(), s.key("*:version:1")).Err())
		for _, n := range nodes {
			eventually(t, "a sweep to drop the row", func() bool { return n.Stats().SweepRepairs == 1 })
			require.True(t, n.holds(2))
		}
		requireVersion(nodes, 1, want, 0)
	})
}

func TestWritersFinishingOutOfOrderLeaveTheLastCommit(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		db, nodes := s.start(3)
		want := map[int]int{}
		for id, second := range nodes[:2] { // on the same node as the first, and on another
			cacheOn(nodes, id)
			_, err := nodes[0].Update(t.Context(), id, func(context.Context) (row, error) {
				first := db.commit(id)
				want[id] = second.update(id)
				return first, nil
			})
			require.NoError(t, err)
			nodes[0].awaitReplay()
			require.Equal(t, want[id], second.version(id))
		}
		for id, version := range want {
			requireWithinBound(nodes, id, version)
		}
	})
}

func TestTwoHundredCallersOnFourNodesCauseOneLoad(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		db, nodes := s.start(4, unhurried, func(o *options) { o.Loader.Timeout = forever })
		held, release := db.holdNextLoad()
		defer release()
		var started, callers sync.WaitGroup
		for i := range 200 {
			started.Add(1)
			callers.Go(func() {
				started.Done()
				r, err := nodes[i%4].Get(t.Context(), 7)
				assert.NoError(t, err)
				assert.Equal(t, makeRow(7, 1), r)
			})
		}
		started.Wait()
		<-held
		time.Sleep(200 * time.Millisecond) // time for a second load to start, if one would
		release()
		callers.Wait()
		require.EqualValues(t, 1, db.loads.Load())
	})
}

func TestWithRedisStoppedReadsAndWritesGoOn(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		db, nodes := s.start(2)
		cacheOn(nodes, 1, 2)
		s.stop()

		want := nodes[0].updateOrDefer(1)
		require.Equal(t, want, nodes[0].version(1))
		requireWithinBound(nodes, 1, want)
		want = db.commit(2).Version
		require.ErrorIs(t, nodes[0].Invalidate(t.Context(), 2), tiered.ErrDeferred)
		requireWithinBound(nodes, 2, want)

		health := nodes[1].Health()
		require.True(t, health.Ready)
		require.True(t, health.Degraded)
	})
}

// Not parallel, since it looks at every goroutine of the process.
func TestCloseLeavesNoGoroutine(t *testing.T) {
	for name, start := range basicSites {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			_, nodes := s.start(2, tagged, func(o *options) {
				o.Filter, o.Loader.RefreshAhead, o.Consistency.AuditRate = filterOf(&database{}, itself), true, 1
			})
			cacheOn(nodes, 1)
			requireVersion(nodes[:1], 1, nodes[0].update(1), 0)
			require.True(t, cacheGoroutines(), "an open cache has goroutines")

			for _, n := range nodes {
				require.NoError(t, n.Close())
				_, err := n.Get(t.Context(), 1)
				require.ErrorIs(t, err, tiered.ErrClosed)
			}
			eventually(t, "the goroutines to end", func() bool { return !cacheGoroutines() })
			eventually(t, "the subscriptions to end", func() bool { return s.admin.PubSubNumPat(t.Context()).Val() == 0 })
		})
	}
}

// cacheGoroutines reports whether any goroutine runs, or was started by, the
// library or a subscription. Those of the caller's client and the servers may stay.
func cacheGoroutines() bool {
	stacks := make([]byte, 16<<20)
	return regexp.MustCompile(`tiercache/(tiered|local|remote|invalidation)\b|redis/v9\.\(\*PubSub\)`).Match(stacks[:runtime.Stack(stacks, true)])
}
