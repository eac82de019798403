package integration

import (
	"context"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// textNodes returns two healthy nodes of a cache of strings.
func textNodes(t *testing.T, s *site, load func(context.Context, string) (string, error)) (a, b *tiered.Cache[string, string], log *journal) {
	o := tiered.Options[string, string]{
		Name: "text", Load: load, MaxStaleness: 20 * time.Second,
		Values: tiered.ValueOptions[string, string]{Codec: tiered.Raw[string]()},
		Remote: tiered.RemoteOptions{ReadBudget: 20 * time.Second, LeaseWait: forever},
	}
	a, log = open(t, s.host(0), o)
	b, _ = open(t, s.host(1), o)
	eventually(t, "healthy nodes", func() bool { return !a.Health().Degraded && !b.Health().Degraded })
	return a, b, log
}

func TestAnyBytesWorkAsAKey(t *testing.T) {
	t.Parallel()
	for _, where := range []layout{sites[0], sites[2]} {
		t.Run(where.name, func(t *testing.T) {
			t.Parallel()
			testAnyBytesAsKeys(t, where.start(t))
		})
	}
}

func testAnyBytesAsKeys(t *testing.T, s *site) {
	keys := []string{
		"", " ", "a b", "\x00", "\xff\xfe", "\r\n", "*", "?[a-z]", "{}", "{other}", "}{", "{", "}", "%7B", "%7b%7d", ":", "a:b", "%s%d", `\`, `'"`,
		"partition", "version:1", "value::1", "1", "01", "日本語", "') redis.call('FLUSHALL') --", strings.Repeat("k", tiered.MaxKeyBytes),
	}
	for random := rand.NewChaCha8([32]byte{}); len(keys) < 50; {
		key := make([]byte, len(keys))
		_, _ = random.Read(key)
		keys = append(keys, string(key))
	}
	a, b, _ := textNodes(t, s, func(_ context.Context, key string) (string, error) { return "old " + key, nil })
	require.NoError(t, a.Warm(t.Context(), keys))
	for _, key := range keys {
		r, err := b.Lookup(t.Context(), key)
		require.NoError(t, err)
		require.Equal(t, "old "+key, r.Value, "a write to another key changed this one")
		require.Equal(t, tiered.SourceRedis, r.Source)

		require.NoError(t, a.Set(t.Context(), key, "new "+key))
		eventually(t, "the message of the write", func() bool {
			value, err := b.Get(t.Context(), key)
			require.NoError(t, err)
			return value == "new "+key
		})
	}
	stats := b.Stats()
	require.Zero(t, stats.BadMessages+stats.Gaps+stats.RedisErrors+stats.VersionChecks+stats.SweepRepairs+stats.Loads, "%+v", stats)
}

func TestKeyTagOrBatchPastItsLimitIsRefusedWithoutALoadOrACall(t *testing.T) {
	t.Parallel()
	a, _, _ := textNodes(t, onSingle(t), func(context.Context, string) (string, error) { return "", nil })
	ctx, key, batch := t.Context(), strings.Repeat("k", tiered.MaxKeyBytes+1), make([]string, tiered.MaxBatchKeys+1)
	for name, err := range map[string]error{
		"Get":             errorOf(a.Get(ctx, key)),
		"GetMany":         errorOf(a.GetMany(ctx, []string{key})),
		"GetMany of many": errorOf(a.GetMany(ctx, batch)),
		"Inspect of many": errorOf(a.Inspect(ctx, batch...)),
		"Update":          errorOf(a.Update(ctx, key, func(context.Context) (string, error) { panic("it must not run") })),
		"Set":             a.Set(ctx, key, ""),
		"Warm":            a.Warm(ctx, []string{key}),
		"Invalidate":      a.Invalidate(ctx, key),
		"InvalidateTags":  a.InvalidateTags(ctx, key),
	} {
		require.ErrorIs(t, err, tiered.ErrTooLarge, name)
		require.ErrorContains(t, err, "the limit is", name)
		require.Less(t, len(err.Error()), 200, name)
	}
	require.Zero(t, a.Stats().Loads+a.Stats().Writes)
}

func errorOf[T any](_ T, err error) error { return err }

func TestValueTooLargeToCacheIsStillReturnedAndStillInvalidates(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	var size atomic.Int64
	a, b, log := textNodes(t, s, func(context.Context, string) (string, error) { return strings.Repeat("v", int(size.Load())), nil })
	length := func(c *tiered.Cache[string, string]) int {
		r, err := c.Lookup(t.Context(), "key", tiered.Checked)
		require.NoError(t, err)
		return len(r.Value)
	}
	size.Store(tiered.MaxValueBytes)
	require.Equal(t, tiered.MaxValueBytes, length(a))
	require.Equal(t, tiered.MaxValueBytes, length(b))
	require.Zero(t, b.Stats().Loads, "a value at the limit comes from Redis")

	size.Add(1)
	require.NoError(t, a.Set(t.Context(), "key", strings.Repeat("v", tiered.MaxValueBytes+1)))
	require.Equal(t, tiered.MaxValueBytes+1, length(b))
	require.Equal(t, tiered.MaxValueBytes+1, length(a))
	require.Empty(t, s.keys("*:value:*"))
	require.Empty(t, s.keys("*:lease:*"))
	require.EqualValues(t, 2, a.Stats().Uncacheable)
	require.Equal(t, 1, log.logged("cannot be cached"))
}

func TestLoaderMayUseTheCacheButNotItsOwnKey(t *testing.T) {
	t.Parallel()
	var cache *tiered.Cache[string, string]
	needs := map[string]string{"child": "parent", "self": "self", "ping": "pong", "pong": "ping"}
	cache, _, _ = textNodes(t, onSingle(t), func(ctx context.Context, key string) (string, error) {
		if needs[key] == "" {
			return key, nil
		}
		value, err := cache.Get(ctx, needs[key])
		return key + " of " + value, err
	})
	value, err := cache.Get(t.Context(), "child")
	require.NoError(t, err)
	require.Equal(t, "child of parent", value)
	for _, key := range []string{"self", "ping"} {
		require.ErrorIs(t, errorOf(cache.Get(t.Context(), key)), tiered.ErrLoadCycle, key)
	}
}

func TestLongOutageIsLoggedOnceAndSoIsItsEnd(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	_, nodes := s.start(1, generousBudgets)
	n := nodes[0]
	resubscribed := n.logged("the subscription is up again")
	s.single.Kill()
	id := 0
	throughout(3*bound, func() {
		id++
		n.version(id)
		n.updateOrDefer(id)
	})
	eventually(t, "the subscription to be missed", func() bool { return !n.Stats().Subscribed })
	require.Positive(t, n.Stats().RedisErrors)
	require.Equal(t, resubscribed, n.logged("the subscription is up again"))
	s.single.Restart()
	requireRecovery(1, n)
	for _, line := range []string{logRedis, "Redis is available again", "writes are being deferred", logLostHistory} {
		require.Equal(t, 1, n.logged(line), line)
	}
	require.Equal(t, n.logged(logSubscription), n.logged("the subscription is up again"))
}
