package integration

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/integration_test/internal/history"
	"github.com/tiercache/tiercache/tiered"
)

// comesAndGoes picks the rows that are deleted and created.
func comesAndGoes(id int) bool { return id%4 == 3 }

// keepWriting writes one key in bursts that race with each other and with
// loads. Then it leaves the key alone for longer than the bound, since a
// further write would repair a stale value before a reader could be held to it.
func (w *workload[K]) keepWriting(id int, rng *rand.Rand) {
	for more := w.nap(rng, 0, 1); more; more = w.nap(rng, 1.3, 2.5) {
		var burst sync.WaitGroup
		for range 1 + rng.IntN(3) {
			own := rand.New(rand.NewPCG(rng.Uint64(), 0))
			burst.Go(func() {
				time.Sleep(time.Duration(own.IntN(40)) * time.Millisecond)
				w.write(w.members[own.IntN(len(w.members))], id, own)
			})
		}
		burst.Wait()
	}
}

func (w *workload[K]) write(m *member[K], id int, rng *rand.Rand) {
	ctx, key, dice := context.Background(), w.key(id), rng.IntN(12)
	if dice == 0 && w.writing.TryLock() {
		defer w.writing.Unlock()
		w.report(m, func(commit commitFunc) error { return m.Set(ctx, key, commit(id, false)) })
		return
	}
	w.writing.RLock()
	defer w.writing.RUnlock()
	if dice >= 10 && !m.released {
		w.transact(m, id, rng)
		return
	}

	deleted := comesAndGoes(id) && rng.IntN(2) == 0
	w.report(m, func(commit commitFunc) error {
		// The pauses let writers reach the database and Redis in different orders.
		transact := func(ctx context.Context) (row, error) {
			time.Sleep(time.Duration(rng.IntN(15)) * time.Millisecond)
			if err := ctx.Err(); err != nil {
				return row{}, err
			}
			defer time.Sleep(time.Duration(rng.IntN(40)) * time.Millisecond)
			return commit(id, deleted), nil
		}
		switch {
		case dice < 4:
			commit(id, deleted)
			return m.Invalidate(ctx, key)
		case deleted:
			return m.Delete(ctx, key, func(ctx context.Context) error {
				_, err := transact(ctx)
				return err
			})
		}
		r, err := m.Update(ctx, key, transact)
		if err == nil && w.options.Values.Clone != nil {
			r.Shared[0] = 0
		}
		return err
	})
}

type commitFunc func(id int, deleted bool) row

// report runs one call that commits rows and tells the cache, and notes when it
// returned and when Redis knew. Then the writer reads its own write.
func (w *workload[K]) report(m *member[K], call func(commitFunc) error) {
	var rows []row
	deferrals := m.deferrals.Load()
	err := call(func(id int, deleted bool) row {
		rows = append(rows, w.db.record(id, history.Write{Node: m.index, Deleted: deleted}))
		return rows[len(rows)-1]
	})
	returned := now()
	refused := w.options.Consistency.RequireRedis && errors.Is(err, tiered.ErrUnavailable) || errors.Is(err, context.DeadlineExceeded)
	if err != nil && !errors.Is(err, tiered.ErrDeferred) && (!refused || rows != nil) {
		w.site.t.Errorf("%s: a write of %d rows failed: %v", w.options.Name, len(rows), err)
	}
	if rows == nil {
		return
	}
	w.db.annotate(rows, func(write *history.Write) { write.Returned = returned })

	if err == nil && m.deferrals.Load() == deferrals {
		w.db.annotate(rows, func(write *history.Write) { write.Reached = returned })
		w.written.Add(1)
	} else {
		w.followReplay(m, rows)
	}
	m.reading.Add(1)
	w.running.Go(func() {
		defer m.reading.Done()
		w.keep(w.lookup(nil, m, rows[0].ID))
	})
}

// followReplay notes that rows have reached Redis once their node has no deferred
// write. One goroutine polls for all of a node's rows. With one for each, a run that
// is short of CPU would defer more writes the more it had deferred, and never recover.
func (w *workload[K]) followReplay(m *member[K], rows []row) {
	replayed := func(more []row) (done, polled bool) {
		m.mu.Lock()
		defer m.mu.Unlock()
		polled, m.unreached = m.unreached != nil, append(m.unreached, more...)
		if done = m.Stats().DeferredNow == 0; done {
			w.db.annotate(m.unreached, func(write *history.Write) { write.Reached = now() })
			m.unreached = nil
		}
		return done, polled
	}
	if done, polled := replayed(rows); !done && !polled {
		w.running.Go(func() {
			for !done && !w.stopped.Load() {
				time.Sleep(20 * time.Millisecond)
				done, _ = replayed(nil)
			}
		})
	}
}

// keepStirring does, now and then, the things that concern many keys.
func (w *workload[K]) keepStirring(rng *rand.Rand) {
	ctx := context.Background()
	for w.nap(rng, 1, 3) {
		m, shelf := w.members[rng.IntN(len(w.members))], rng.IntN(3)
		var err error
		switch dice := rng.IntN(10); {
		case dice == 0:
			w.writeMany(m, func(int) bool { return true }, func([]K) error { return m.Clear(ctx) })
		case dice < 4 && w.options.Values.Tags != nil:
			w.writeMany(m, func(id int) bool { return tagOf(id) == tagOf(shelf) },
				func([]K) error { return m.InvalidateTags(ctx, tagOf(shelf)) })
		case dice < 5:
			w.writeMany(m, func(id int) bool { return id/4 == shelf }, func(keys []K) error { return m.Invalidate(ctx, keys...) })
		case dice < 7 && w.options.Loader.StaleOnError > 0:
			w.db.failing.Store(true)
			w.nap(rng, 0.5, 3)
			w.db.failing.Store(false)
		case dice < 8 && w.options.Filter.Keys != nil:
			_ = m.RebuildFilter(ctx) // a fault may stop it; reads must be right either way
		case w.options.LocalTTL > 0:
			err = errors.Join(
				m.Resize(int64(hotKeys/2+rng.IntN(2*hotKeys))),
				m.SetTTL(w.options.LocalTTL*time.Duration(1+rng.IntN(2)), w.options.RemoteTTL*time.Duration(1+rng.IntN(2))))
		}
		if err != nil {
			w.site.t.Errorf("%s: %v", w.options.Name, err)
		}
	}
}

// writeMany leaves out the rows that come and go: a missing row has no tags.
func (w *workload[K]) writeMany(m *member[K], pick func(id int) bool, tell func([]K) error) {
	w.writing.RLock()
	defer w.writing.RUnlock()
	w.report(m, func(commit commitFunc) error {
		var keys []K
		for id := range hotKeys {
			if pick(id) && !comesAndGoes(id) {
				keys = append(keys, w.key(commit(id, false).ID))
			}
		}
		return tell(keys)
	})
}

// A visitor is a node that joins a workload for the length of one fault.
type visitor int

const (
	dyingWriter visitor = iota
	dyingTransaction
	dyingLeaseHolder
	otherCodec
	otherPartitions
	lastRelease
)

func (w *workload[K]) visit(kind visitor, stay func()) {
	h, o, id := w.site.newHost(), w.options, rand.N(hotKeys)
	switch kind {
	case dyingWriter, dyingTransaction:
		o.Consistency.RequireRedis = true // so the function runs only under a mark
	case dyingLeaseHolder:
		o.LoadMany = nil
		o.Load = func(context.Context, K) (row, error) {
			h.Cut()
			return row{}, errDatabase
		}
	case otherCodec:
		o.Values.Codec = gobCodec{}
	case otherPartitions:
		o.Remote.Partitions = 5
	}
	m := w.join(h, len(w.members)+w.visits%100, o, kind == lastRelease)
	w.visits++
	defer h.client.Close()
	defer m.Close()
	defer m.reading.Wait()
	if kind != otherPartitions && kind != lastRelease {
		eventually(w.site.t, "a healthy visitor", func() bool { return !m.Health().Degraded })
	}

	switch kind {
	case dyingWriter:
		w.dieWriting(h, m, id)
	case dyingTransaction:
		w.dieInTransaction(h, m, id)
	case dyingLeaseHolder:
		_ = m.Invalidate(context.Background(), w.key(id))
		_, _ = m.Get(context.Background(), w.key(id))
	default:
		var left atomic.Bool
		var working sync.WaitGroup
		working.Go(func() { w.keepReading(m, rand.New(rand.NewPCG(uint64(id), 0)), 4, true, &left) })
		if kind == lastRelease {
			working.Go(func() { w.writeUntil(m, &left) })
			defer eventually(w.site.t, "the visitor's writes to reach Redis", func() bool { return m.Stats().DeferredNow == 0 })
		}
		defer working.Wait()
		defer left.Store(true)
	}
	stay()
}

// writeUntil writes now and then, from the moment when a visitor joins.
func (w *workload[K]) writeUntil(m *member[K], left *atomic.Bool) {
	for rng := rand.New(rand.NewPCG(rand.Uint64(), 0)); !left.Load(); w.nap(rng, 0.2, 1) {
		w.write(m, rng.IntN(hotKeys), rng)
	}
}

// dieWriting commits in an Update whose second call never reaches Redis.
func (w *workload[K]) dieWriting(h *host, m *member[K], id int) {
	w.writing.RLock()
	defer w.writing.RUnlock()
	_, _ = m.Update(context.Background(), w.key(id), func(ctx context.Context) (row, error) {
		h.Cut()
		time.Sleep(100 * time.Millisecond) // the other nodes load the old row again
		if ctx.Err() != nil {
			return row{}, errDatabase
		}
		return w.abandon(m, id), nil
	})
}

// abandon commits a row for a writer that will never report it.
func (w *workload[K]) abandon(m *member[K], id int) row {
	r := w.db.record(id, history.Write{Node: m.index, Abandoned: true})
	w.db.annotate([]row{r}, func(write *history.Write) { write.Reached = write.Committed })
	return r
}
