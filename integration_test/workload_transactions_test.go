package integration

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tiercache/tiercache/tiered"
)

// A view is the rows that a database transaction sees. Loaders take it from
// their context, as a repository takes its transaction.
type view map[int]row

type viewKey struct{}

// uncommitted is a version that the database never has, so the history shows
// any read outside a transaction that is given it.
const uncommitted = 1 << 30

// read returns rows as the context's transaction, if it has one, sees them.
func (db *database) read(ctx context.Context, ids ...int) (map[int]row, error) {
	rows, err := db.loadMany(ids...)
	seen, _ := ctx.Value(viewKey{}).(view)
	for _, id := range ids {
		if r, ok := seen[id]; ok && err == nil {
			rows[id] = r
		}
	}
	return rows, err
}

var errRolledBack = errors.New("rolled back")

// A change is rows that a transaction writes, and a way to name them to the cache.
type change struct {
	ids  []int
	name func(context.Context) error
}

// pickChange chooses among keys, a tag and the whole cache. The last two leave
// out the rows that come and go, since a missing row has no tags.
func (w *workload[K]) pickChange(m *member[K], id int, rng *rand.Rand) change {
	steady := func(pick func(int) bool) []int {
		return slices.DeleteFunc(rng.Perm(hotKeys), func(id int) bool { return comesAndGoes(id) || !pick(id) })
	}
	switch dice := rng.IntN(16); {
	case dice == 0:
		return change{steady(func(int) bool { return true }), m.Clear}
	case dice < 4 && w.options.Values.Tags != nil:
		return change{
			steady(func(other int) bool { return tagOf(other) == tagOf(id) }),
			func(ctx context.Context) error { return m.InvalidateTags(ctx, tagOf(id)) },
		}
	case dice < 8:
		return change{[]int{id}, func(ctx context.Context) error {
			_, err := m.Update(ctx, w.key(id), func(context.Context) (row, error) { return makeRow(id, uncommitted), nil })
			return err
		}}
	}
	ids := []int{id, (id + 1) % hotKeys}
	return change{ids, func(ctx context.Context) error { return m.Invalidate(ctx, w.keys(ids)...) }}
}

// transact writes rows in a transaction that reads them back, and then commits
// or, now and then, rolls back. The caller holds w.writing.
func (w *workload[K]) transact(m *member[K], id int, rng *rand.Rand) {
	c := w.pickChange(m, id, rng)
	pause := func() { time.Sleep(time.Duration(rng.IntN(30)) * time.Millisecond) }
	w.report(m, func(commit commitFunc) error {
		err := tiered.Transact(context.Background(), func(ctx context.Context) error {
			seen := view{}
			for _, id := range c.ids {
				seen[id] = makeRow(id, uncommitted)
			}
			ctx = context.WithValue(ctx, viewKey{}, seen)
			if err := c.name(ctx); err != nil {
				return err
			}
			pause()
			r, err := m.Lookup(ctx, w.key(c.ids[0]))
			if w.expect(err); err == nil && r.Value.Version != uncommitted && r.Source != tiered.SourceFallback {
				w.site.t.Errorf("%s: %s a transaction's own write: it read %+v", w.options.Name, violationMark, r)
			}
			// A rollback leaves marks for seconds, under which no fault could leave
			// a stale value. So it is rare, and of one key.
			if len(c.ids) == 1 && rng.IntN(8) == 0 {
				return errRolledBack
			}
			for _, id := range c.ids {
				commit(id, false)
			}
			pause()
			return nil
		})
		if errors.Is(err, errRolledBack) {
			return nil
		}
		return err
	})
}

// keepReadingSnapshots runs read-only transactions, whose view of the rows
// falls behind while they are open. Only what others then read is checked.
func (w *workload[K]) keepReadingSnapshots(rng *rand.Rand) {
	for !w.stopped.Load() {
		m := w.members[rng.IntN(len(w.members))]
		if m.released {
			continue
		}
		_ = tiered.Transact(context.Background(), func(ctx context.Context) error {
			ctx = context.WithValue(ctx, viewKey{}, view(w.db.peek(rng.Perm(hotKeys)...)))
			for i := 0; i < 10 && w.nap(rng, 0.05, 0.2); i++ {
				_, err := m.GetMany(ctx, w.keys(rng.Perm(hotKeys)[:3]))
				w.expect(err)
			}
			return nil
		})
	}
}

// dieInTransaction commits in a Transact whose end never reaches Redis.
func (w *workload[K]) dieInTransaction(h *host, m *member[K], id int) {
	w.writing.RLock()
	defer w.writing.RUnlock()
	c := w.pickChange(m, id, rand.New(rand.NewPCG(rand.Uint64(), 0)))
	_ = tiered.Transact(context.Background(), func(ctx context.Context) error {
		if err := c.name(ctx); err != nil {
			return err
		}
		h.Cut()
		time.Sleep(100 * time.Millisecond) // the other nodes load the old rows again
		for _, id := range c.ids {
			w.abandon(m, id)
		}
		return nil
	})
}
