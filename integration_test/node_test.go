package integration

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/history"
	"github.com/tiercache/tiercache/tiered"
)

const cacheName = "product"

type options = tiered.Options[int, row]

// A node is one cache on one host. Its methods fail the test on an error.
type node struct {
	*tiered.Cache[int, row]
	*host
	*journal
	t  *testing.T
	db *database
}

// start returns n healthy nodes over a new database.
func (s *site) start(n int, tune ...func(*options)) (*database, []*node) {
	s.t.Helper()
	db, nodes := &database{}, make([]*node, n)
	for i := range nodes {
		nodes[i] = newNode(s.t, s.host(i), db, tune...)
	}
	awaitHealth(nodes...)
	return db, nodes
}

func newNode(t *testing.T, h *host, db *database, tune ...func(*options)) *node {
	t.Helper()
	o := options{Name: cacheName, Load: loader(db, itself)}
	for _, f := range tune {
		f(&o)
	}
	n := &node{host: h, t: t, db: db}
	n.Cache, n.journal = open(t, h, o)
	return n
}

// open makes a cache that is closed when the test ends.
func open[K comparable, V any](t *testing.T, h *host, o tiered.Options[K, V]) (*tiered.Cache[K, V], *journal) {
	t.Helper()
	return openWith(t, h, o, tiered.New)
}

func openWith[K comparable, V any, C interface {
	Stats() tiered.Stats
	Close() error
}](t *testing.T, h *host, o tiered.Options[K, V], newCache func(tiered.Options[K, V]) (C, error)) (C, *journal) {
	t.Helper()
	j := &journal{opened: now()}
	o.Redis, o.Logger = h.client, slog.New(slog.NewTextHandler(j, nil))
	o.Remote.Partitions = cmp.Or(o.Remote.Partitions, h.partitions)
	o.Observers = append(o.Observers, tiered.Observer{Event: j.observe})
	cache, err := newCache(o)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = cache.Close()
		if t.Failed() {
			t.Logf("a node of %s ended with %+v and the log\n%s", o.Name, cache.Stats(), j.tail())
		}
	})
	return cache, j
}

// unhurried is for tests that count loads or calls, which a budget or a proof
// that ran out on a busy machine would add to.
func unhurried(o *options) {
	o.MaxStaleness = 20 * time.Second
	generousBudgets(o)
}

func generousBudgets(o *options) {
	o.Remote.ReadBudget, o.Remote.WriteBudget, o.Remote.LeaseWait = 20*time.Second, 20*time.Second, 20*time.Second
}

func tagged(o *options) { o.Values.Tags = func(id int, _ row) []string { return []string{tagOf(id)} } }

func awaitHealth(nodes ...*node) {
	for _, n := range nodes {
		n.t.Helper()
		eventually(n.t, "a healthy node", func() bool { return !n.Health().Degraded })
	}
}

// lookup returns the version that a read gives, or history.Missing.
func (n *node) lookup(id int, opts ...tiered.ReadOption) (version int, source tiered.Source) {
	n.t.Helper()
	result, err := n.Lookup(context.Background(), id, opts...)
	if errors.Is(err, tiered.ErrNotFound) {
		return history.Missing, result.Source
	}
	require.NoError(n.t, err)
	require.True(n.t, result.Value.intact(id), "%+v is no row %d", result.Value, id)
	return result.Value.Version, result.Source
}

func (n *node) version(id int) int {
	n.t.Helper()
	version, _ := n.lookup(id)
	return version
}

// holds reports whether the node has a copy, without reading it.
func (n *node) holds(id int) bool {
	found, _ := n.Inspect(context.Background(), id)
	return len(found) == 1 && found[0].Local.Cached
}

// cache leaves rows in Redis, and in the local tier under the heartbeat's proof.
func (n *node) cache(ids ...int) {
	n.t.Helper()
	eventually(n.t, "rows in both tiers", func() bool {
		require.NoError(n.t, n.Warm(context.Background(), ids))
		found, err := n.Inspect(context.Background(), ids...)
		return err == nil && !slices.ContainsFunc(found, func(i tiered.Inspection[int, row]) bool {
			return !i.Redis.Cached || !i.Local.Cached || i.Local.Version != i.Redis.Version
		})
	})
}

func cacheOn(nodes []*node, ids ...int) {
	for _, n := range nodes {
		n.t.Helper()
		n.cache(ids...)
	}
}

// update writes a row's next version, and returns once Redis has been told.
func (n *node) update(id int) (version int) {
	n.t.Helper()
	version = n.updateOrDefer(id)
	n.awaitReplay()
	return version
}

func (n *node) updateOrDefer(id int) (version int) {
	n.t.Helper()
	r, err := n.Update(context.Background(), id, func(context.Context) (row, error) { return n.db.commit(id), nil })
	require.NoError(n.t, err)
	return r.Version
}

// told waits for a write that a busy machine may have made the node defer.
func (n *node) told(err error) {
	n.t.Helper()
	if !errors.Is(err, tiered.ErrDeferred) {
		require.NoError(n.t, err)
	}
	n.awaitReplay()
}

func (n *node) awaitReplay() {
	n.t.Helper()
	eventually(n.t, "deferred writes to reach Redis", func() bool { return n.Stats().DeferredNow == 0 })
}

// requireVersion reads a row on every node for a while, which may be zero.
func requireVersion(nodes []*node, id, want int, d time.Duration) {
	nodes[0].t.Helper()
	throughout(d, func() {
		for i, n := range nodes {
			version, source := n.lookup(id)
			require.Equal(n.t, want, version, "row %d on node %d, from %v", id, i, source)
		}
	})
}

// requireWithinBound is the promise, for a write that has just reached Redis.
func requireWithinBound(nodes []*node, id, want int) {
	nodes[0].t.Helper()
	time.Sleep(bound)
	requireVersion(nodes, id, want, bound/2)
}

// awaitLocalHits waits until a key is read for longer than the bound with no
// load and no check, which only a proof from heartbeats and messages allows.
func awaitLocalHits[K comparable](t *testing.T, key K, bound time.Duration, caches ...anyCache[K]) {
	t.Helper()
	since, checks := make([]time.Duration, len(caches)), make([]uint64, len(caches))
	for i := range since {
		since[i] = history.Never
	}
	done := make([]bool, len(caches))
	eventually(t, "a return to local hits", func() bool {
		for i, c := range caches {
			if done[i] {
				continue
			}
			start := now()
			result, err := c.Lookup(context.Background(), key)
			checked := c.Stats().VersionChecks
			if err != nil || result.Source != tiered.SourceLocal || checked != checks[i] || c.Health().Degraded {
				since[i], checks[i] = history.Never, checked
				continue
			}
			since[i] = min(since[i], now())
			done[i] = start-since[i] > bound
		}
		return !slices.Contains(done, false)
	})
}

func requireRecovery(id int, nodes ...*node) {
	nodes[0].t.Helper()
	caches := make([]anyCache[int], len(nodes))
	for i, n := range nodes {
		caches[i] = n.Cache
	}
	awaitLocalHits(nodes[0].t, id, bound, caches...)
}

// A journal holds what a cache logged and which faults it reported.
type journal struct {
	opened      time.Duration
	deferrals   atomic.Int64
	lastFailure atomic.Pointer[string] // of a call to Redis

	mu     sync.Mutex
	lines  []string
	faults []tiered.Event
}

func (j *journal) Write(line []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = append(j.lines, string(line))
	return len(line), nil
}

func (j *journal) observe(e tiered.Event) {
	switch e.Kind {
	case tiered.EventDeferred:
		j.deferrals.Add(1)
	case tiered.EventRedisCall:
		if e.Err != nil {
			j.lastFailure.Store(new(e.Err.Error()))
		}
	case tiered.EventFault:
		j.mu.Lock()
		defer j.mu.Unlock()
		j.faults = append(j.faults, e)
	}
}

func (j *journal) tail() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return strings.Join(j.lines[max(len(j.lines)-10, 0):], "")
}

// logged counts the lines that contain some text.
func (j *journal) logged(text string) (n int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, line := range j.lines {
		if strings.Contains(line, text) {
			n++
		}
	}
	return n
}

// failedWith reports whether the last call that failed did so with this text.
func (j *journal) failedWith(text string) bool {
	last := j.lastFailure.Load()
	return last != nil && strings.Contains(*last, text)
}
