package secondary

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// Few slugs change hands, so that readers and writers meet. Other rows make the lists long.
const slugs, otherRows = 12, 90

var categories = []string{"kitchen", "garden", "hall"}

// anyCase returns one of a key's spellings.
func anyCase(rng *rand.Rand, key string) string {
	if rng.IntN(3) == 0 {
		return strings.ToUpper(key)
	}
	return key
}

func anySlug(rng *rand.Rand) string { return anyCase(rng, fmt.Sprint("s", rng.IntN(slugs))) }

func anyCategory(rng *rand.Rand) string { return anyCase(rng, categories[rng.IntN(len(categories))]) }

// pick returns a row, which most often has one of the few slugs.
func (m *model) pick() product {
	rows := m.latest().rows
	if found := (read{slug: anySlug(m.rng)}).wanted(m.latest()); found != nil {
		return found[0]
	}
	return rows[slices.Sorted(maps.Keys(rows))[m.rng.IntN(len(rows))]]
}

// changed returns a row with a new slug, category or price, or with all three.
func (m *model) changed(p product) product {
	kind := m.rng.IntN(4)
	if slug := anySlug(m.rng); (kind == 0 || kind == 3) && (read{slug: slug}).wanted(m.latest()) == nil {
		p.Slug = slug
	}
	if kind == 1 || kind == 3 {
		p.Category = anyCategory(m.rng)
	}
	if kind >= 2 {
		p.Price = m.rng.IntN(100)
	}
	return p
}

// draft returns a row that has no id yet.
func (m *model) draft() product {
	p := product{Slug: anySlug(m.rng), Category: anyCategory(m.rng), Price: m.rng.IntN(100)}
	if (read{slug: p.Slug}).wanted(m.latest()) != nil {
		p.Slug = fmt.Sprint("new", len(m.history))
	}
	return p
}

// write makes one write on a node, in one of the ways that the docs allow.
func (m *model) write(n *node) {
	old := m.pick()
	p := m.changed(old)
	update := func(ctx context.Context, p product) error {
		_, err := n.Update(ctx, p.ID, func(ctx context.Context) (product, error) { return m.db.save(ctx, p) })
		return err
	}
	m.record(func(ctx context.Context) (err error) {
		switch m.rng.IntN(8) {
		case 0:
			return update(ctx, p)
		case 1:
			_, err = m.db.save(ctx, p)
			return errors.Join(err, unlessDeferred(n.Set(ctx, p.ID, p)))
		case 2:
			_, err = m.db.save(ctx, p)
			return errors.Join(err, unlessDeferred(errors.Join(n.name(ctx, p), n.Invalidate(ctx, p.ID))))
		case 3:
			return n.Delete(ctx, old.ID, func(ctx context.Context) error { return m.db.remove(ctx, old.ID) })
		case 4:
			p = m.draft()
			return tiered.Transact(ctx, func(ctx context.Context) error {
				named := n.name(ctx, p)
				p, err = m.db.save(ctx, p)
				return errors.Join(named, err, n.Invalidate(ctx, p.ID))
			})
		case 5: // a swap
			other := m.pick()
			p, other.Slug = old, old.Slug
			p.Slug = m.latest().rows[other.ID].Slug
			return m.db.inTx(ctx, true, func(ctx context.Context) error { return errors.Join(update(ctx, p), update(ctx, other)) })
		}
		return m.db.inTx(ctx, m.rng.IntN(2) == 0, func(ctx context.Context) error {
			err := update(ctx, p)
			m.requireOwnWrite(ctx, n, old, p)
			time.Sleep(10 * time.Millisecond) // for others to read meanwhile
			return err
		})
	})
	if now, ok := m.latest().rows[p.ID]; ok && now == p {
		m.requireOwnWrite(m.t.Context(), n, old, p)
	}
}

// requireOwnWrite holds a writer's next reads to its write.
func (m *model) requireOwnWrite(ctx context.Context, n *node, old, p product) {
	for _, r := range []read{{slug: p.Slug}, {category: p.Category}} {
		r = r.fill(ctx, n)
		require.NoError(m.t, r.err)
		require.Contains(m.t, r.rows, p, "the writer's own read of %q%q", r.slug, r.category)
	}
	if old.ID == p.ID && old != p {
		require.NotContains(m.t, read{slug: old.Slug}.fill(ctx, n).rows, old)
		require.NotContains(m.t, read{category: old.Category}.fill(ctx, n).rows, old)
	}
}

// insertAndDie has a new node name a row's keys, commit it, and never be heard
// again. The row's id is cached as missing, and nobody invalidates it.
func (m *model) insertAndDie() {
	p, dying := m.draft(), m.newNode()
	p.ID = slices.Max(slices.Collect(maps.Keys(m.latest().rows))) + 1000
	for _, n := range m.nodes {
		_, err := n.Get(m.t.Context(), p.ID)
		require.ErrorIs(m.t, err, tiered.ErrNotFound)
	}
	m.record(func(ctx context.Context) error {
		return m.db.inTx(ctx, true, func(ctx context.Context) error {
			m.await("the marks to be placed", func() bool {
				failures := dying.counts().RedisErrors
				return dying.name(ctx, p) == nil && dying.counts().RedisErrors == failures && !dying.Health().Degraded
			})
			dying.wire.Cut()
			for _, n := range m.nodes {
				read{slug: p.Slug}.fill(m.t.Context(), n)
				read{category: p.Category}.fill(m.t.Context(), n)
			}
			_, err := m.db.save(ctx, p)
			return err
		})
	})
}

func unlessDeferred(err error) error {
	if errors.Is(err, tiered.ErrDeferred) {
		return nil
	}
	return err
}
