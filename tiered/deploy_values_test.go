package tiered_test

import (
	"context"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func livingFor(ttl time.Duration) func(*options) {
	return func(o *options) { o.Values.TTL = func(int, string) time.Duration { return ttl } }
}

func TestValueIsNotServedPastThisDeploysLifetime(t *testing.T) {
	for name, deploy := range map[string]func(*options){
		"RemoteTTL":  func(o *options) { o.RemoteTTL = 10 * time.Minute },
		"Values.TTL": livingFor(10 * time.Minute),
		"HotTTL":     func(o *options) { o.RemoteTTL, o.Values.HotTTL = time.Minute, 10*time.Minute },
	} {
		t.Run(name, func(t *testing.T) {
			withEachRead(t, func(t *testing.T, read func(*cache) string) {
				s := newSite(t)
				require.NoError(t, s.node(t).Warm(t.Context(), []int{1, 2}))
				s.set(1, "new")
				s.redis.FastForward(9 * time.Minute)
				early := s.node(t, deploy)
				assert.Equal(t, "one", read(early))
				held := inspect(t, early, 1)
				assert.LessOrEqual(t, held.Local.TTL, time.Minute)
				assert.Equal(t, time.Minute, held.Redis.TTL)
				assert.Equal(t, 9*time.Minute, held.Redis.Age)

				s.redis.FastForward(time.Minute)
				late := s.node(t, deploy)
				assert.False(t, inspect(t, late, 1).Redis.Cached)
				assert.Equal(t, "new", read(late))
			})
		})
	}
}

func TestValueThatIsTooOldIsReplaced(t *testing.T) {
	s := newSite(t)
	expect(t, s.node(t), 1, "one", tiered.SourceDatabase)
	s.redis.FastForward(2 * time.Minute)
	c := s.node(t, livingFor(time.Minute))
	expect(t, c, 1, "one", tiered.SourceDatabase)
	expect(t, s.node(t, livingFor(time.Minute)), 1, "one", tiered.SourceRedis)
	assert.Zero(t, c.Stats().DamagedValues)
}

func TestValueThatThisDeployWouldNotCacheIsLoaded(t *testing.T) {
	s := newSite(t)
	expect(t, s.node(t), 1, "one", tiered.SourceDatabase)
	c := s.node(t, livingFor(tiered.NoCache))
	for _, v := range []string{"new", "newer"} {
		s.set(1, v)
		expect(t, c, 1, v, tiered.SourceDatabase)
	}
}

func TestMissingRowIsNotRememberedPastThisDeploysNotFoundTTL(t *testing.T) {
	for _, ttl := range []time.Duration{time.Second, tiered.NoCache} {
		t.Run(ttl.String(), func(t *testing.T) {
			s := newSite(t)
			requireError(t, s.node(t), 9, tiered.ErrNotFound)
			s.set(9, "nine")
			s.redis.FastForward(max(ttl, 0))
			expect(t, s.node(t, func(o *options) { o.NotFoundTTL = ttl }), 9, "nine", tiered.SourceDatabase)
		})
	}
}

func TestNodesOfOneDeployTakeEachOthersLongLivedValues(t *testing.T) {
	t.Run("hot on one node", func(t *testing.T) {
		s := newSite(t)
		deploy := func(o *options) { o.Values.HotTTL = 10 * time.Hour }
		hot := s.node(t, deploy)
		for range 1000 {
			requireValue(t, hot, 1, "one")
		}
		require.Equal(t, []int{1}, hot.HotKeys(1))
		require.NoError(t, hot.Set(t.Context(), 1, "one"))
		s.redis.FastForward(8 * time.Hour)
		expect(t, s.node(t, deploy), 1, "one", tiered.SourceRedis)
	})
	t.Run("SetTTL on one node", func(t *testing.T) {
		s := newSite(t)
		raised, lowered := s.node(t), s.node(t)
		require.NoError(t, raised.SetTTL(0, 10*time.Hour))
		require.NoError(t, lowered.SetTTL(0, time.Minute))
		expect(t, raised, 1, "one", tiered.SourceDatabase)
		s.redis.FastForward(8 * time.Hour)
		expect(t, lowered, 1, "one", tiered.SourceRedis)
		expect(t, s.node(t, func(o *options) { o.RemoteTTL = time.Minute }), 1, "one", tiered.SourceDatabase)
	})
	t.Run("a TTL that runs down to a deadline", func(t *testing.T) {
		s := newSite(t)
		endsIn := func(d time.Duration) func(*options) {
			deadline := time.Now().Add(d)
			return func(o *options) { o.Values.TTL = func(int, string) time.Duration { return time.Until(deadline) } }
		}
		expect(t, s.node(t, endsIn(time.Hour)), 1, "one", tiered.SourceDatabase)
		s.redis.FastForward(45 * time.Minute)
		expect(t, s.node(t, endsIn(15*time.Minute)), 1, "one", tiered.SourceRedis)
	})
}

func TestValueLoadedWithoutThisDeploysReplicaLagIsLoadedAgain(t *testing.T) {
	s := newSite(t)
	old := s.node(t)
	require.NoError(t, old.Invalidate(t.Context(), 1))
	expect(t, old, 1, "one", tiered.SourceDatabase) // from a replica that is behind
	s.set(1, "new")
	expect(t, s.node(t, func(o *options) { o.Consistency.ReplicaLag = time.Second }), 1, "new", tiered.SourceDatabase)
	expect(t, s.node(t), 1, "new", tiered.SourceRedis)
}

func TestValueLoadedDuringAWriteUnderALongerBoundIsLoadedAgain(t *testing.T) {
	s := newSite(t)
	old := s.node(t)
	expect(t, old, 2, "two", tiered.SourceDatabase)
	require.NoError(t, s.node(t).Delete(t.Context(), 1, func(context.Context) error {
		expect(t, old, 1, "one", tiered.SourceDatabase)
		s.set(1, "new") // and the writer dies
		c := s.node(t, func(o *options) { o.MaxStaleness = time.Minute })
		expect(t, c, 1, "new", tiered.SourceDatabase)
		expect(t, c, 2, "two", tiered.SourceRedis)
		return nil
	}))
}

func namedBy(name func(int) string) func(*options) { return func(o *options) { o.Key = name } }

func TestValueUnderAnEarlierDeploysNameIsNotAnotherKeys(t *testing.T) {
	shifted := func(id int) string { return strconv.Itoa(id + 1) }
	for name, deploys := range map[string][2]func(int) string{
		"Key added": {nil, shifted}, "Key changed": {strconv.Itoa, shifted},
		"Key removed": {func(id int) string { return strconv.Itoa(id - 1) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			withEachRead(t, func(t *testing.T, read func(*cache) string) {
				s := newSite(t)
				require.NoError(t, s.node(t, namedBy(deploys[0])).Warm(t.Context(), []int{2, 3}))
				c := s.node(t, namedBy(deploys[1]))
				assert.False(t, inspect(t, c, 1).Redis.Cached)
				assert.Equal(t, "one", read(c))
			})
		})
	}
}

func TestSwappedFieldsInANameDoNotSwapValues(t *testing.T) {
	type route struct{ from, to string }
	s := newSite(t)
	lookup := func(format string, k route) tiered.Result[string] {
		r, err := open(t, tiered.Options[route, string]{
			Redis: s.client(t), MaxStaleness: time.Minute,
			Key:  func(k route) string { return fmt.Sprintf(format, k.from, k.to) },
			Load: func(_ context.Context, k route) (string, error) { return k.from + " to " + k.to, nil },
		}).Lookup(t.Context(), k)
		require.NoError(t, err)
		return r
	}
	lookup("%[1]s:%[2]s", route{"Oslo", "Rome"})
	assert.Equal(t, "Rome to Oslo", lookup("%[2]s:%[1]s", route{"Rome", "Oslo"}).Value)
	assert.Equal(t, tiered.SourceRedis, lookup("%[2]s:%[1]s", route{"Rome", "Oslo"}).Source)
}
