package tiered_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func TestUpdateCachesItsValueInBothTiers(t *testing.T) {
	s := newSite(t)
	a := s.node(t)
	v, err := a.Update(t.Context(), 1, s.writes(1, "uno"))
	require.NoError(t, err)
	assert.Equal(t, "uno", v)
	awaitMessages(t, a, 2)
	expect(t, a, 1, "uno", tiered.SourceLocal)
	expect(t, s.node(t), 1, "uno", tiered.SourceRedis)
}

func TestUpdatesThatFinishOutOfOrderLeaveTheDatabasesValue(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		c := open()
		_, err := c.Update(t.Context(), 1, func(ctx context.Context) (string, error) {
			db.set(1, "first")
			_, err := c.Update(ctx, 1, db.writes(1, "second"))
			return "first", err
		})
		require.NoError(t, err)
		requireValue(t, c, 1, "second")
		requireValue(t, open(), 1, "second")
	})
}

func TestFailedUpdateInvalidatesAllTheSame(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		c := open()
		_, err := c.Update(t.Context(), 1, func(context.Context) (string, error) {
			requireValue(t, c, 1, "one")
			db.set(1, "committed")
			return "junk", errDatabase
		})
		require.ErrorIs(t, err, errDatabase)
		requireValue(t, c, 1, "committed")

		assert.PanicsWithValue(t, "boom", func() {
			_, _ = c.Update(t.Context(), 1, func(context.Context) (string, error) {
				db.set(1, "again")
				panic("boom")
			})
		})
		requireValue(t, c, 1, "again")
	})
}

func TestValueLoadedDuringAnUpdateLivesHalfTheBound(t *testing.T) {
	s := newSite(t)
	a, b := s.node(t), s.node(t)
	require.NoError(t, a.Delete(t.Context(), 1, func(ctx context.Context) error {
		awaitMessages(t, b, 1)
		requireValue(t, b, 1, "one")
		found, err := b.Inspect(ctx, 1)
		require.True(t, found[0].Redis.Cached)
		assert.LessOrEqual(t, found[0].Redis.TTL, 5*time.Minute)
		assert.LessOrEqual(t, found[0].Local.TTL, found[0].Redis.TTL)
		return err
	}))
}

func TestRequireRedisRefusesAnUpdateBeforeItRuns(t *testing.T) {
	s := newSite(t)
	c := s.node(t, func(o *options) { o.Consistency.RequireRedis = true })
	s.redis.SetError("ERR down")
	_, err := c.Update(t.Context(), 1, s.writes(1, "uno"))
	require.ErrorIs(t, err, tiered.ErrUnavailable)
	requireValue(t, c, 1, "one")
}

func TestCommitAfterAnUpdateGaveUpIsSeenWithinTheBound(t *testing.T) {
	giveUp := func(t *testing.T, c *cache) {
		ctx, cancel := context.WithCancel(t.Context())
		require.Error(t, c.Delete(ctx, 1, func(context.Context) error {
			cancel()
			return errDatabase
		}))
	}
	t.Run("alone", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			db := newDatabase()
			c := db.alone(t)
			giveUp(t, c)
			time.Sleep(5 * time.Second)
			requireValue(t, c, 1, "one")
			db.set(1, "late")
			time.Sleep(time.Second)
			requireValue(t, c, 1, "late")
		})
	})
	t.Run("redis", func(t *testing.T) {
		s := newSite(t)
		c := s.node(t, func(o *options) { o.Consistency.UpdateTimeout = time.Hour })
		giveUp(t, c)
		require.NoError(t, c.Set(t.Context(), 1, "overtaken by the late commit"))
		expect(t, c, 1, "one", tiered.SourceDatabase)
		assert.LessOrEqual(t, inspect(t, c, 1).Redis.TTL, 5*time.Minute)
	})
}

func TestMarkThatRedisLostIsRestored(t *testing.T) {
	s := newSite(t)
	require.NoError(t, s.node(t, brisk).Delete(t.Context(), 1, func(context.Context) error {
		s.redis.FlushAll()
		require.Eventually(t, func() bool { return s.redis.Exists("test:{3560}:writing:1") }, patience, poll)
		return nil
	}))
}

func TestCloseWaitsForAnOpenUpdate(t *testing.T) {
	s := newSite(t)
	client := s.client(t)
	a := s.node(t, func(o *options) { o.Redis = client })
	closed := make(chan error)
	_, err := a.Update(t.Context(), 1, func(context.Context) (string, error) {
		go func() {
			err := a.Close()
			_ = client.Close()
			closed <- err
		}()
		require.Eventually(t, func() bool { return !a.Health().Ready }, patience, poll)
		time.Sleep(20 * time.Millisecond) // room for Close to return too early
		return "uno", nil
	})
	require.NoError(t, err)
	require.NoError(t, <-closed)
	expect(t, s.node(t), 1, "uno", tiered.SourceRedis)
}
