package tiered_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func byParity(o *options) {
	o.Values.Tags = func(id int, _ string) []string { return []string{"all", fmt.Sprint("parity ", id%2)} }
}

// everyWrite is each way to report that row 1 is now "uno".
var everyWrite = map[string]func(context.Context, *cache) error{
	"Invalidate":     func(ctx context.Context, c *cache) error { return c.Invalidate(ctx, 1) },
	"InvalidateTags": func(ctx context.Context, c *cache) error { return c.InvalidateTags(ctx, "parity 1") },
	"Clear":          func(ctx context.Context, c *cache) error { return c.Clear(ctx) },
	"Set":            func(ctx context.Context, c *cache) error { return c.Set(ctx, 1, "uno") },
	"Delete": func(ctx context.Context, c *cache) error {
		return c.Delete(ctx, 1, func(context.Context) error { return nil })
	},
	"Update": func(ctx context.Context, c *cache) error {
		_, err := c.Update(ctx, 1, func(context.Context) (string, error) { return "uno", nil })
		return err
	},
}

func requireValue(t *testing.T, c *cache, id int, want string) {
	t.Helper()
	v, err := c.Get(t.Context(), id)
	require.NoError(t, err)
	require.Equal(t, want, v)
}

func TestWriteIsSeenAtOnceHereAndSoonElsewhere(t *testing.T) {
	for name, write := range everyWrite {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			partitioned := func(o *options) { o.Remote.Partitions = 4 }
			a, b := s.node(t, byParity, partitioned), s.node(t, byParity, partitioned)
			requireValue(t, a, 1, "one")
			requireValue(t, b, 1, "one")
			s.set(1, "uno")
			require.NoError(t, write(t.Context(), a))
			requireValue(t, a, 1, "uno")
			awaitValue(t, b, 1, "uno")
		})
	}
}

func TestWriteDuringALoadDiscardsItsResult(t *testing.T) {
	for name, write := range everyWrite {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
				c := open(byParity)
				g := db.holdNext()
				early := getAsync(t.Context(), c, 1)
				<-g.reached
				db.set(1, "uno")
				require.NoError(t, write(t.Context(), c))
				late := getAsync(t.Context(), c, 1)
				close(g.open)
				assert.Equal(t, "one", (<-early).value)
				assert.Equal(t, "uno", (<-late).value)
				requireValue(t, c, 1, "uno")
				requireValue(t, open(byParity), 1, "uno")
			})
		})
	}
}

func TestWriteWithRedisDownIsSeenHereAndReplayed(t *testing.T) {
	for name, write := range everyWrite {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			a := s.node(t, byParity, brisk)
			requireValue(t, a, 1, "one")
			s.redis.SetError("LOADING Redis is loading the dataset in memory")
			s.set(1, "uno")
			if err := write(t.Context(), a); name == "Update" || name == "Delete" {
				require.NoError(t, err)
			} else {
				require.ErrorIs(t, err, tiered.ErrDeferred)
			}
			requireValue(t, a, 1, "uno")
			assert.EqualValues(t, 1, a.Stats().Deferred)
			assert.True(t, a.Health().Ready && a.Health().Degraded)

			s.redis.SetError("")
			awaitHealth(t, a)
			requireValue(t, s.node(t, byParity), 1, "uno")
		})
	}
}

func TestTagSparesOtherValues(t *testing.T) {
	s := newSite(t)
	a := s.node(t, byParity)
	require.NoError(t, a.Warm(t.Context(), []int{1, 2}))
	require.NoError(t, a.InvalidateTags(t.Context(), "parity 1", "unused"))
	expect(t, a, 2, "two", tiered.SourceLocal)
	expect(t, a, 2, "two", tiered.SourceLocal, tiered.Checked)
	expect(t, s.node(t, byParity), 2, "two", tiered.SourceRedis)
	expect(t, a, 1, "one", tiered.SourceDatabase)
	awaitMessages(t, a, 2)
	expect(t, a, 1, "one", tiered.SourceLocal)
}

func TestEvictedTagVersionsVoidTaggedValues(t *testing.T) {
	s := newSite(t)
	a := s.node(t, byParity)
	requireValue(t, a, 1, "one")
	s.set(1, "uno")
	require.NoError(t, a.InvalidateTags(t.Context(), "parity 1"))
	require.True(t, s.redis.Del("test:{3560}:tags"))
	require.NoError(t, a.InvalidateTags(t.Context(), "unused"))
	requireValue(t, s.node(t, byParity), 1, "uno")
}

func TestInvalidateGoesThroughAfterItsContextEnded(t *testing.T) {
	s := newSite(t)
	a := s.node(t)
	requireValue(t, a, 1, "one")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	s.set(1, "uno")
	require.NoError(t, a.Invalidate(ctx, 1))
	requireValue(t, s.node(t), 1, "uno")
}

func requireShortLived(t *testing.T, c *cache, id int) {
	t.Helper()
	_, err := c.Get(t.Context(), id)
	require.NoError(t, err)
	require.InDelta(t, 5*time.Minute, inspect(t, c, id).Redis.TTL, float64(patience))
}

func TestReplicaLagOutlastsTheLossOfItsMarks(t *testing.T) {
	s := newSite(t)
	c := s.node(t, func(o *options) { o.Consistency.ReplicaLag = 20 * time.Minute })
	requireShortLived(t, c, 3) // a new epoch may follow a flush
	s.redis.SetTime(time.Now().Add(time.Hour))
	require.NoError(t, c.Invalidate(t.Context(), 1, 2))
	require.True(t, s.redis.Del("test:{3560}:lagging"))
	requireShortLived(t, c, 1)
	require.NoError(t, c.Invalidate(t.Context(), 9)) // makes the set anew
	requireShortLived(t, c, 2)
}

func TestReplicaLagKeepsEarlyLoadsShortLived(t *testing.T) {
	lagging := func(o *options) { o.Consistency.ReplicaLag = 20 * time.Minute }
	for _, name := range []string{"Invalidate", "InvalidateTags", "Clear", "Delete"} {
		t.Run(name+"/redis", func(t *testing.T) {
			s := newSite(t)
			c := s.node(t, lagging, byParity)
			s.redis.SetTime(time.Now().Add(time.Hour)) // the epoch is older than the lag
			require.NoError(t, everyWrite[name](t.Context(), c))
			requireShortLived(t, c, 1)
		})
		t.Run(name+"/alone", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				db := newDatabase()
				c := db.alone(t, lagging, byParity)
				require.NoError(t, everyWrite[name](t.Context(), c))
				requireValue(t, c, 1, "one")
				db.set(1, "uno") // the replica catches up
				time.Sleep(500 * time.Millisecond)
				requireValue(t, c, 1, "uno")
			})
		})
	}
}

func TestCloseSendsWhatIsQueuedOrSaysThatItCouldNot(t *testing.T) {
	s := newSite(t)
	a, b := s.node(t), s.node(t)
	requireValue(t, a, 1, "one")
	s.redis.SetError("ERR down")
	s.set(1, "uno")
	require.ErrorIs(t, a.Invalidate(t.Context(), 1), tiered.ErrDeferred)
	require.ErrorIs(t, b.Invalidate(t.Context(), 2, 3), tiered.ErrDeferred)

	err := b.Close()
	require.ErrorIs(t, err, tiered.ErrDeferred)
	require.ErrorContains(t, err, "2 left unsent")
	s.redis.SetError("")
	require.NoError(t, a.Close())
	requireValue(t, s.node(t), 1, "uno")
}

func TestReplicaLagOfATagSparesOtherValues(t *testing.T) {
	s := newSite(t)
	tweak := func(o *options) { o.Consistency.ReplicaLag, o.LocalTTL = time.Hour, time.Hour }
	nodes := []*cache{s.alone(t, byParity, tweak), s.node(t, byParity, tweak)}
	s.redis.SetTime(time.Now().Add(2 * time.Hour))
	for _, c := range nodes {
		require.NoError(t, c.InvalidateTags(t.Context(), "parity 1"))
		requireValue(t, c, 2, "two")
		assert.Greater(t, inspect(t, c, 2).Local.TTL, 50*time.Minute)
	}
}

func TestOwnWriteIsSeenInAnEpochThatLacksIt(t *testing.T) {
	s := newSite(t)
	writer := s.node(t)
	require.NoError(t, writer.Invalidate(t.Context(), 1))
	awaitMessages(t, writer, 1)
	// As if the write had gone to a deposed primary, after its successor was filled.
	s.redis.FlushAll()
	requireValue(t, s.node(t), 1, "one")
	s.set(1, "uno")
	requireValue(t, writer, 1, "uno")
	require.Eventually(t, func() bool { return writer.Stats().Replayed == 1 }, patience, poll)
	requireValue(t, s.node(t), 1, "uno")
}
