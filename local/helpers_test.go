package local

import (
	"errors"
	"iter"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/local/internal/entry"
)

var errBoom = errors.New("boom")

// newCache returns a cache whose invariants are checked when the test ends.
func newCache[K comparable, V any](t *testing.T, opts Options[K, V]) *Cache[K, V] {
	t.Helper()
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	c, err := New(opts)
	require.NoError(t, err)
	t.Cleanup(func() {
		c.Close()
		checkInvariants(t, c)
	})
	return c
}

// checkInvariants checks that the table, the policy, the wheel and the journal
// agree. Nothing else may be writing the cache.
func checkInvariants[K comparable, V any](t require.TestingT, c *Cache[K, V]) {
	c.CleanUp()
	u := &c.upkeep
	u.mu.Lock()
	defer u.mu.Unlock()
	require.NoError(t, u.policy.Check())
	require.NoError(t, u.wheel.Check())

	var weight int64
	ids, timers := map[uint32]bool{}, 0
	for s := range c.usedShards {
		s.mu.Lock()
		err, claims := s.table.Check(), len(s.claims)
		s.mu.Unlock()
		require.NoError(t, err)
		require.Zero(t, claims, "claims left over")
		for _, e := range s.entries(nil) {
			id := e.ID()
			if ids[id] || !u.policy.Has(id) || u.policy.Hash(id) != e.Hash || c.shard(e.Hash) != s {
				require.Fail(t, "the table and the policy disagree", "ID %d", id)
			}
			ids[id] = true
			if u.wheel.Has(id) {
				timers++
			} else if e.Deadline() != entry.Never {
				require.Fail(t, "an entry that expires has no timer", "ID %d", id)
			}
			key, value, _ := e.Unpack()
			weight += c.weigh(key, value)
		}
	}
	require.Equal(t, len(ids), u.policy.Len(), "entries in the policy")
	require.Equal(t, len(ids), c.journal.InUse(), "IDs in use")
	require.Equal(t, len(ids), c.Len())
	require.Equal(t, timers, u.wheel.Len(), "timers")
	require.EqualValues(t, weight, u.policy.Weight())
}

type fakeClock struct{ elapsed atomic.Int64 }

func (f *fakeClock) Now() time.Time {
	return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(f.elapsed.Load()))
}

func (f *fakeClock) advance(d time.Duration) { f.elapsed.Add(int64(d)) }

type removed[K comparable, V any] struct {
	key   K
	value V
	cause Cause
}

// removals records calls of OnRemoval.
type removals[K comparable, V any] struct {
	mu   sync.Mutex
	list []removed[K, V]
}

func (r *removals[K, V]) add(key K, value V, cause Cause) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.list = append(r.list, removed[K, V]{key, value, cause})
}

func (r *removals[K, V]) take() []removed[K, V] {
	r.mu.Lock()
	defer r.mu.Unlock()
	list := r.list
	r.list = nil
	return list
}

func requireValue[K comparable, V any](t *testing.T, c *Cache[K, V], key K, want V) {
	t.Helper()
	got, ok := c.Peek(key)
	require.True(t, ok, "key %v is missing", key)
	require.Equal(t, want, got)
}

func requireAbsent[K comparable, V any](t *testing.T, c *Cache[K, V], key K) {
	t.Helper()
	got, ok := c.Peek(key)
	require.False(t, ok, "key %v has the value %v", key, got)
}

func requireTTL[K comparable, V any](t *testing.T, c *Cache[K, V], key K, want time.Duration) {
	t.Helper()
	got, ok := c.TTL(key)
	require.True(t, ok, "key %v is missing", key)
	require.Equal(t, want, got)
}

func keysOf[K, V any](entries iter.Seq2[K, V]) (keys []K) {
	for key := range entries {
		keys = append(keys, key)
	}
	return keys
}

// fill sets each key from first up to end to itself.
func fill(c *Cache[int, int], first, end int) {
	for key := first; key < end; key++ {
		c.Set(key, key)
	}
}

func hit[K comparable, V any](c *Cache[K, V], key K, times int) {
	for range times {
		c.Get(key)
	}
}

func parallel(goroutines int, run func(g int)) {
	var wg sync.WaitGroup
	for g := range goroutines {
		wg.Go(func() { run(g) })
	}
	wg.Wait()
}

func weighByValue[K any](_ K, value int) int64 { return int64(value) }

func keysUpTo(end int) []int {
	keys := make([]int, end)
	for i := range keys {
		keys[i] = i
	}
	return keys
}
