package integration

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/integration_test/internal/history"
	"github.com/tiercache/tiercache/tiered"
)

const (
	hotKeys  = 12
	quietKey = hotKeys // never written
)

// A workload is readers and writers of one cache on several nodes, and their history.
type workload[K comparable] struct {
	site    *site
	db      *database
	options tiered.Options[K, row]
	key     func(id int) K
	members []*member[K]
	visits  int

	stopped atomic.Bool
	running sync.WaitGroup
	written atomic.Int64    // writes that reached Redis at once
	sources [8]atomic.Int64 // lookups, by the tier that answered

	// Set needs the only write under way, and takes this exclusively.
	writing sync.RWMutex

	mu    sync.Mutex
	reads [][]history.Read
}

// A member is one node of a workload.
type member[K comparable] struct {
	anyCache[K]
	*journal
	index    int
	released bool // it runs the last release, which has no Transact

	mu        sync.Mutex
	unreached []row // see followReplay

	reading sync.WaitGroup // reads that its writes have set off
}

// anyCache is what a workload uses of a cache, of this version or the last release.
type anyCache[K comparable] interface {
	Get(context.Context, K) (row, error)
	Lookup(context.Context, K, ...tiered.ReadOption) (tiered.Result[row], error)
	GetMany(context.Context, []K) (map[K]row, error)
	Warm(context.Context, []K) error
	Update(context.Context, K, func(context.Context) (row, error)) (row, error)
	Delete(context.Context, K, func(context.Context) error) error
	Set(context.Context, K, row) error
	Invalidate(context.Context, ...K) error
	InvalidateTags(context.Context, ...string) error
	Clear(context.Context) error
	RebuildFilter(context.Context) error
	Resize(int64) error
	SetTTL(local, remote time.Duration) error
	Stats() tiered.Stats
	Health() tiered.Health
	Close() error
}

// traffic is a workload of any key type.
type traffic interface {
	run(seed uint64, pace int)
	visit(kind visitor, stay func())
	awaitHealth()
	awaitWrites()
	awaitLocalHits()
	readCount() int
	stop()
	check()
}

func newWorkload[K comparable](s *site, nodes int, db *database, key func(int) K, o tiered.Options[K, row]) *workload[K] {
	w := &workload[K]{site: s, db: db, options: o, key: key}
	if o.MaxStaleness == 0 {
		w.options.MaxStaleness = bound
	}
	// A load that dawdles after its read is what a write has to race with.
	dawdle := func() { time.Sleep(rand.N([]time.Duration{2, 10, 10, 60}[rand.N(4)] * time.Millisecond)) }
	db.afterRead.Store(&dawdle)
	for i := range nodes {
		w.members = append(w.members, w.join(s.host(i), i, w.options, slices.Contains(s.released[o.Name], i)))
	}
	s.t.Cleanup(w.stop)
	return w
}

func (w *workload[K]) join(h *host, index int, o tiered.Options[K, row], released bool) *member[K] {
	m := &member[K]{index: index, released: released}
	if released {
		m.anyCache, m.journal = openReleased(w.site.t, h, o)
	} else {
		m.anyCache, m.journal = open(w.site.t, h, o)
	}
	return m
}

// run starts the readers and writers. Each reader makes pace calls between naps.
func (w *workload[K]) run(seed uint64, pace int) {
	streams := uint64(0)
	stream := func() *rand.Rand {
		streams++
		return rand.New(rand.NewPCG(seed, streams))
	}
	for _, m := range w.members {
		// Readers that never wait for a load find the instant of a stale value.
		for _, patient := range []bool{true, true, false} {
			rng := stream()
			w.running.Go(func() { w.keepReading(m, rng, pace, patient, &w.stopped) })
		}
	}
	for id := range hotKeys {
		rng := stream()
		w.running.Go(func() { w.keepWriting(id, rng) })
	}
	stirring, snapshots := stream(), stream()
	w.running.Go(func() { w.keepStirring(stirring) })
	w.running.Go(func() { w.keepReadingSnapshots(snapshots) })
}

// nap sleeps for up to the given number of bounds, and reports whether to go on.
func (w *workload[K]) nap(rng *rand.Rand, least, most float64) bool {
	end := now() + time.Duration((least+(most-least)*rng.Float64())*float64(w.options.MaxStaleness))
	for now() < end && !w.stopped.Load() {
		yield(min(end-now(), 100*time.Millisecond))
	}
	return !w.stopped.Load()
}

// yield sleeps, and much longer if it woke late. So the load thins out on a
// machine that is short of CPU, and does not starve the heartbeats.
func yield(d time.Duration) {
	start := now()
	time.Sleep(d)
	if late := now() - start - d; late > 5*time.Millisecond {
		time.Sleep(min(20*late, 5*time.Second))
	}
}

func (w *workload[K]) keepReading(m *member[K], rng *rand.Rand, pace int, patient bool, stopped *atomic.Bool) {
	var reads []history.Read
	for !stopped.Load() {
		for range pace {
			reads = w.read(reads, m, rng, patient)
		}
		if patient && rng.IntN(4) == 0 {
			reads = w.lookup(reads, m, rng.IntN(hotKeys), tiered.Checked)
		}
		if len(reads) > 25*pace {
			w.keep(reads)
			reads = nil
		}
		yield(time.Duration(1+rng.IntN(40)) * time.Millisecond)
	}
	w.keep(reads)
}

func (w *workload[K]) keep(reads []history.Read) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.reads = append(w.reads, reads)
}

func (w *workload[K]) read(reads []history.Read, m *member[K], rng *rand.Rand, patient bool) []history.Read {
	ctx, id, start := context.Background(), rng.IntN(hotKeys), now()
	switch dice := rng.IntN(20); {
	case !patient:
		return w.lookup(reads, m, id, tiered.CachedOnly)
	case dice == 0:
		ids := rng.Perm(hotKeys)[:4]
		rows, err := m.GetMany(ctx, w.keys(ids))
		for _, id := range ids {
			r, found := rows[w.key(id)]
			if found && (err == nil || errors.Is(err, tiered.ErrStale)) {
				reads = w.note(reads, m, id, start, history.Plain, r, err)
			} else if err == nil {
				reads = w.note(reads, m, id, start, history.Plain, r, tiered.ErrNotFound)
			}
		}
		w.expect(err)
		return reads
	case dice == 1:
		w.expect(m.Warm(ctx, w.keys(rng.Perm(hotKeys)[:4])))
		return reads
	case dice < 10:
		r, err := m.Get(ctx, w.key(id))
		return w.note(reads, m, id, start, history.Plain, r, err)
	}
	return w.lookup(reads, m, id)
}

func (w *workload[K]) keys(ids []int) []K {
	keys := make([]K, len(ids))
	for i, id := range ids {
		keys[i] = w.key(id)
	}
	return keys
}

func (w *workload[K]) lookup(reads []history.Read, m *member[K], id int, opts ...tiered.ReadOption) []history.Read {
	kind, start := history.Plain, now()
	if len(opts) > 0 && opts[0] == tiered.Checked {
		kind = history.Checked
	}
	result, err := m.Lookup(context.Background(), w.key(id), opts...)
	if len(opts) > 0 && opts[0] == tiered.CachedOnly && errors.Is(err, tiered.ErrNotCached) {
		return reads
	}
	w.sources[result.Source].Add(1)
	if (result.Value.Version == fallbackVersion) != (result.Source == tiered.SourceFallback) {
		w.site.t.Errorf("%s: %+v came from %v", w.options.Name, result.Value, result.Source)
	}
	return w.note(reads, m, id, start, kind, result.Value, err)
}

// fallbackVersion marks the value that stands in for a refused load.
const fallbackVersion = -1

// note adds a read that has just ended to the history.
func (w *workload[K]) note(reads []history.Read, m *member[K], id int, start history.Time, kind history.Kind, r row, err error) []history.Read {
	read := history.Read{Start: start, End: now(), Version: int32(r.Version), Key: uint16(id), Node: uint8(m.index), Kind: kind}
	if w.options.Consistency.CheckEveryRead {
		read.Kind = history.Checked
	}
	switch {
	case r.Version == fallbackVersion && w.options.Loader.Fallback != nil:
		return reads
	case errors.Is(err, tiered.ErrStale):
		read.Kind = history.Stale
	case errors.Is(err, tiered.ErrNotFound):
		read.Version = history.Missing
		return append(reads, read)
	case err != nil:
		w.expect(err)
		return reads
	}
	if !r.intact(id) {
		w.site.t.Errorf("%s: a read of %d returned %+v", w.options.Name, id, r)
	} else if w.options.Values.Clone != nil {
		r.Shared[0] = 0 // the next reader would see this, were the value shared
	}
	return append(reads, read)
}

// expect fails the test for a read's error, unless the database caused it.
func (w *workload[K]) expect(err error) {
	if err != nil && !errors.Is(err, errDatabase) && !errors.Is(err, tiered.ErrOverloaded) {
		w.site.t.Errorf("%s: a read failed: %v", w.options.Name, err)
	}
}

func (w *workload[K]) readCount() (n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, reads := range w.reads {
		n += len(reads)
	}
	return n
}

func (w *workload[K]) stop() {
	w.stopped.Store(true)
	w.running.Wait()
	w.db.failing.Store(false)
}
