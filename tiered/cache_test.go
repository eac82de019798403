package tiered_test

import (
	"context"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tiercache/tiercache/tiered"
)

func TestNewNamesTheBadOption(t *testing.T) {
	s := newSite(t)
	client := s.client(t)
	ring := redis.NewRing(&redis.RingOptions{Addrs: map[string]string{"a": s.redis.Addr()}})
	defer ring.Close()
	for want, spoil := range map[string]func(*options){
		"Name must":                  func(o *options) { o.Name = "a:b" },
		"Consistency.AuditRate need": func(o *options) { o.Load, o.Consistency.AuditRate = nil, 1 },
		"Redis is a Ring":            func(o *options) { o.Redis = ring },
		"Redis is a nil pointer":     func(o *options) { o.Redis = (*redis.Client)(nil) },
		"MaxEntries":                 func(o *options) { o.MaxEntries = -1 },
		"MaxBytes and":               func(o *options) { o.MaxEntries, o.MaxBytes = 1, 1 },
		"LocalTTL":                   func(o *options) { o.LocalTTL = -time.Second },
		"NotFoundTTL":                func(o *options) { o.NotFoundTTL = -time.Second },
		"MaxStaleness must be at le": func(o *options) { o.MaxStaleness = 1 },
		"Values.Size":                func(o *options) { o.Values.Size = func(int, string) int64 { return 1 } },
		"Loader.MaxPerSecond":        func(o *options) { o.Loader.MaxPerSecond = math.NaN() },
		"Consistency.AuditRate":      func(o *options) { o.Consistency.AuditRate = 2 },
		"Consistency.RequireRedis":   func(o *options) { o.Consistency.RequireRedis = true },
		"Remote.Partitions":          func(o *options) { o.Remote.Partitions = 5000 },
		"Filter.ExpectedKeys is req": func(o *options) { o.Redis, o.Filter.Keys = client, s.keys },
		"Filter.ExpectedKeys needs":  func(o *options) { o.Redis, o.Filter.Keys, o.Filter.ExpectedKeys = client, s.keys, math.MaxInt32 },
	} {
		o := options{Name: "test", Load: s.load}
		spoil(&o)
		_, err := tiered.New(o)
		assert.ErrorContains(t, err, "Options."+want)
	}

	type secret struct{ hidden int }
	_, err := tiered.New(tiered.Options[secret, secret]{
		Name: "test", Redis: client, Load: func(_ context.Context, k secret) (secret, error) { return secret{k.hidden}, nil },
	})
	require.ErrorContains(t, err, "Options.Key is required")
	require.ErrorContains(t, err, "secret.hidden is unexported")
}

func TestHugeDurationsMeanForEver(t *testing.T) {
	s := newSite(t)
	forEver := func(o *options) {
		o.LocalTTL, o.RemoteTTL, o.Loader.Timeout = math.MaxInt64, math.MaxInt64, math.MaxInt64
	}
	a := s.node(t, forEver)
	expect(t, a, 1, "one", tiered.SourceDatabase)
	expect(t, a, 1, "one", tiered.SourceLocal)
	expect(t, s.node(t, forEver), 1, "one", tiered.SourceRedis)
}

func TestCloseFailsEveryCallAndLeavesNoGoroutine(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	server, err := miniredis.Run()
	require.NoError(t, err)
	defer server.Close()
	client := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer client.Close()
	db, ctx := newDatabase(), t.Context()
	c := db.alone(t, func(o *options) { o.Redis, o.Filter.Keys, o.Filter.ExpectedKeys = client, db.keys, 10 })
	requireValue(t, c, 1, "one")
	g := db.holdNext()
	waiting := getAsync(ctx, c, 2)
	<-g.reached

	require.NoError(t, c.Close())
	require.NoError(t, c.Close())
	require.ErrorIs(t, (<-waiting).err, tiered.ErrClosed)
	require.ErrorIs(t, (<-getAsync(ctx, c, 1)).err, tiered.ErrClosed)
	for name, write := range everyWrite {
		require.ErrorIs(t, write(ctx, c), tiered.ErrClosed, name)
	}
	_, many := c.GetMany(ctx, nil)
	_, inspect := c.Inspect(ctx, 1)
	for i, err := range []error{many, inspect, c.Warm(ctx, nil), c.Resize(1), c.SetTTL(1, 1), c.RebuildFilter(ctx)} {
		require.ErrorIs(t, err, tiered.ErrClosed, i)
	}
	assert.False(t, c.Health().Ready)
}

func TestCachesOnOneClientShareASubscription(t *testing.T) {
	s := newSite(t)
	client := s.client(t)
	named := func(name string) func(*options) { return func(o *options) { o.Name, o.Redis = name, client } }
	first, twin, other := s.node(t, named("a")), s.node(t, named("a")), s.node(t, named("b"))
	assert.Equal(t, 1, s.redis.Publish("cache-update:a:1", "garbage"))
	assert.EqualValues(t, 1, client.PoolStats().PubSubStats.Active)

	requireValue(t, twin, 1, "one")
	requireValue(t, other, 1, "one")
	require.NoError(t, first.Close())
	s.set(1, "uno")
	require.NoError(t, s.node(t, func(o *options) { o.Name = "a" }).Invalidate(t.Context(), 1))
	awaitValue(t, twin, 1, "uno")
	expect(t, other, 1, "one", tiered.SourceLocal)
	assert.EqualValues(t, 1, twin.Stats().BadMessages)
}

func TestInputPastALimitGetsAClearError(t *testing.T) {
	ctx, long := t.Context(), strings.Repeat("k", tiered.MaxKeyBytes+1)
	c := open(t, tiered.Options[string, int]{Load: func(context.Context, string) (int, error) { return 1, nil }})
	require.NoError(t, c.Set(ctx, "short", 2))
	_, one := c.Get(ctx, long)
	_, many := c.GetMany(ctx, make([]string, tiered.MaxBatchKeys+1))
	for i, err := range []error{one, many, c.Set(ctx, long, 1), c.InvalidateTags(ctx, long), c.Invalidate(ctx, long, "short")} {
		require.ErrorIs(t, err, tiered.ErrTooLarge, i)
	}
	assert.Empty(t, slices.Collect(c.Keys()), "the short key was to be invalidated all the same")
}

func TestSweepDropsWhatWasChangedInRedisByHand(t *testing.T) {
	s := newSite(t)
	c := s.node(t, func(o *options) { o.Consistency.SweepInterval = 20 * time.Millisecond })
	require.NoError(t, c.Warm(t.Context(), []int{1, 2}))
	s.set(1, "uno")
	s.redis.Del("test:{3560}:version:1")
	require.Eventually(t, func() bool { return c.Stats().SweepRepairs == 1 }, patience, poll)
	assert.Zero(t, c.Stats().LocalHits)
	expect(t, c, 1, "uno", tiered.SourceDatabase)
	expect(t, c, 2, "two", tiered.SourceLocal)
}

func TestNodesThatDisagreeOnPartitionsUseTheDatabase(t *testing.T) {
	s := newSite(t)
	a := s.node(t, brisk, func(o *options) { o.Remote.Partitions = 4 })
	require.NoError(t, a.Warm(t.Context(), []int{1, 2, 3}))
	rival, err := tiered.New(options{Name: "test", Redis: s.client(t), Load: s.load, Remote: tiered.RemoteOptions{ReadBudget: patience}})
	require.NoError(t, err)
	defer rival.Close()
	require.Eventually(t, func() bool {
		return strings.Contains(strings.Join(a.Health().Problems, ""), "another node uses 1 partitions and this one 4")
	}, patience, poll)
	for id := 1; id <= 3; id++ {
		s.set(id, "new")
	}
	require.Eventually(t, func() bool { return rival.Invalidate(t.Context(), 1, 2, 3) == nil }, patience, poll)
	require.NoError(t, rival.Close())

	awaitHealth(t, a)
	fresh := s.node(t, func(o *options) { o.Remote.Partitions = 4 })
	for id := 1; id <= 3; id++ {
		requireValue(t, fresh, id, "new")
		requireValue(t, a, id, "new")
	}
}
