package secondary

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/proxy"
	"github.com/tiercache/tiercache/internal/testserver"
)

var (
	seed   = flag.Uint64("seed", 0, "repeats a schedule; zero takes a new one")
	rounds = flag.Int("rounds", 1, "how often to go through the faults")
)

const (
	bound    = 300 * time.Millisecond
	patience = 2 * time.Minute
)

// A model is a table, its nodes, and every version that the table has had. Its
// methods are for the test's goroutine, which is the one writer.
type model struct {
	t       *testing.T
	rng     *rand.Rand
	db      table
	redis   *testserver.Server
	nodes   []*node
	history []version
}

// A fault begins, and returns the function that ends it.
type fault func(m *model, victim *node) (end func())

var faults = []fault{
	func(*model, *node) func() { return func() {} },
	func(m *model, _ *node) func() { m.insertAndDie(); return func() {} },
	func(_ *model, n *node) func() { return n.wire.Cut() },
	func(_ *model, n *node) func() {
		return n.wire.Add(func(f proxy.Frame) proxy.Verdict { return proxy.Verdict{Drop: f.IsMessage()} })
	},
	func(m *model, _ *node) func() { return func() { require.NoError(m.t, m.redis.Do("FLUSHALL").Err()) } },
	func(m *model, _ *node) func() { m.redis.Freeze(); return m.redis.Thaw },
	func(m *model, _ *node) func() {
		require.NoError(m.t, m.redis.Do("SAVE").Err()) // it comes back with what is outdated by then
		m.writeSome(3)
		m.redis.Kill()
		return func() { m.requireAllRight(); m.redis.Restart() }
	},
}

func TestIndexesAndListsKeepThePromise(t *testing.T) {
	redis.SetLogger(silence{})
	if *seed == 0 {
		*seed = rand.Uint64()
	}
	t.Log("seed", *seed)
	m := &model{t: t, rng: rand.New(rand.NewPCG(*seed, 0)), db: newTable(t), redis: testserver.Start(t)}
	m.nodes = []*node{m.newNode(), m.newNode(), m.newNode()}
	m.record(func(ctx context.Context) (err error) {
		for i := 0; i < otherRows && err == nil; i++ {
			_, err = m.db.save(ctx, product{0, fmt.Sprint("other", i), anyCategory(m.rng), m.rng.IntN(100)})
		}
		return err
	})
	m.awaitHealth()

	stop := m.startReaders()
	defer stop()
	for range *rounds {
		for _, f := range m.rng.Perm(len(faults)) {
			end := faults[f](m, m.nodes[m.rng.IntN(len(m.nodes))])
			m.writeSome(12)
			end()
			m.writeSome(4)
			m.awaitHealth()
			m.requireAllRight()
		}
	}

	reads := stop()
	for _, r := range reads {
		require.NoError(t, r.judge(window(m.history, r)), "a read of %q%q, paged: %v", r.slug, r.category, r.paged)
	}
	require.Greater(t, len(reads), 100)
	t.Log(len(reads), "reads and", len(m.history), "writes")
}

func (m *model) writeSome(writes int) {
	for range writes {
		m.write(m.nodes[m.rng.IntN(len(m.nodes))])
		time.Sleep(40 * time.Millisecond)
	}
}

func (m *model) latest() version { return m.history[len(m.history)-1] }

// record makes a write, and adds the table's next version.
func (m *model) record(write func(context.Context) error) {
	v := version{began: time.Now(), rows: map[int64]product{}}
	require.NoError(m.t, write(m.t.Context()))
	rows, err := m.db.query(m.t.Context(), "")
	require.NoError(m.t, err)
	for _, p := range rows {
		v.rows[p.ID] = p
	}
	if !slices.ContainsFunc(m.nodes, func(n *node) bool { return n.counts().DeferredNow > 0 }) {
		v.reached = time.Now()
	}
	m.history = append(m.history, v)
}

func (m *model) await(what string, done func() bool) {
	require.Eventually(m.t, done, patience, 20*time.Millisecond, what)
}

func (m *model) awaitHealth() {
	for _, n := range m.nodes {
		m.await("a healthy node", func() bool { return !n.Health().Degraded })
	}
	if last := &m.history[len(m.history)-1]; last.reached.IsZero() {
		last.reached = time.Now()
	}
}

// requireAllRight lets the bound pass, and compares every key on every node with the table.
func (m *model) requireAllRight() {
	time.Sleep(bound)
	var all []read
	for i := range slugs {
		all = append(all, read{slug: fmt.Sprint("s", i)})
	}
	for _, category := range categories {
		all = append(all, read{category: category}, read{category: category, paged: true})
	}
	for _, n := range m.nodes {
		for _, r := range all {
			r = r.fill(m.t.Context(), n)
			require.NoError(m.t, r.err)
			require.Equal(m.t, r.wanted(m.latest()), r.rows, "%q%q", r.slug, r.category)
		}
	}
}

// startReaders has two readers on each node. Stop ends them, and returns their reads.
func (m *model) startReaders() (stop func() []read) {
	var readers sync.WaitGroup
	done, reads := make(chan struct{}), make([][]read, 2*len(m.nodes))
	for i := range reads {
		rng, first := rand.New(rand.NewPCG(*seed, uint64(1+i))), i%len(m.nodes)
		nodes := slices.Concat(m.nodes[first:], m.nodes[:first])
		readers.Go(func() {
			for {
				r := read{slug: anySlug(rng)}
				if kind := rng.IntN(4); kind < 2 {
					r = read{category: anyCategory(rng), paged: kind == 0}
				}
				reads[i] = append(reads[i], r.fill(context.Background(), nodes...))
				select {
				case <-done:
					return
				case <-time.After(10 * time.Millisecond):
				}
			}
		})
	}
	return sync.OnceValue(func() []read {
		close(done)
		readers.Wait()
		return slices.Concat(reads...)
	})
}

// silence keeps go-redis from printing every failed dial.
type silence struct{}

func (silence) Printf(context.Context, string, ...any) {}
