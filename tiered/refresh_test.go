package tiered_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func TestKeyThatIsReadOftenNeverMisses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		c := db.alone(t, func(o *options) { o.LocalTTL, o.Loader.RefreshAhead = 100*time.Second, true })
		requireValue(t, c, 1, "one")
		for second := range 1000 {
			time.Sleep(time.Second)
			expect(t, c, 1, "one", tiered.SourceLocal)
			switch second { // the first refresh fails, and a later one makes up for it
			case 60:
				db.fail(errDatabase)
			case 81:
				db.fail(nil)
			}
		}
		assert.InDelta(t, 16, db.loads.Load(), 4)
		assert.Positive(t, c.Stats().LoadErrors)
	})
}

func TestOneNodeRefreshesForAll(t *testing.T) {
	s := newSite(t)
	tweak := func(o *options) { o.RemoteTTL, o.LocalTTL, o.Loader.RefreshAhead = time.Hour, time.Hour, true }
	requireValue(t, s.node(t, tweak), 1, "one")
	s.redis.FastForward(50 * time.Minute)
	a, b := s.node(t, tweak), s.node(t, tweak)
	expect(t, a, 1, "one", tiered.SourceRedis)
	expect(t, b, 1, "one", tiered.SourceRedis)

	s.set(1, "uno")
	g := s.holdNext()
	expect(t, a, 1, "one", tiered.SourceLocal)
	<-g.reached
	calls := b.Stats().RedisCalls
	expect(t, b, 1, "one", tiered.SourceLocal)
	require.Eventually(t, func() bool { return b.Stats().RedisCalls > calls }, patience, poll)
	close(g.open)
	awaitValue(t, a, 1, "uno")

	assert.EqualValues(t, 2, s.loads.Load())
	assert.Greater(t, inspect(t, b, 1).Redis.TTL, 50*time.Minute)
	assert.Zero(t, a.Stats().Misses+b.Stats().Misses)
}
