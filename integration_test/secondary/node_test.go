package secondary

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/proxy"
	"github.com/tiercache/tiercache/tiered"
)

type node struct {
	*tiered.Cache[int64, product]
	bySlug     *tiered.Index[string, int64, product]
	byCategory *tiered.List[string, int64, product]
	wire       *proxy.Proxy
}

func (m *model) newNode() *node {
	n := &node{wire: proxy.New(m.t)}
	client := redis.NewClient(&redis.Options{Addr: m.redis.Addr, Dialer: n.wire.Dial})
	m.t.Cleanup(func() { _ = client.Close() })
	var err error
	n.Cache, err = tiered.New(tiered.Options[int64, product]{
		Name: "product", Redis: client, LoadMany: m.db.products, NotFound: sql.ErrNoRows,
		MaxStaleness: bound, NotFoundTTL: time.Hour,
		Loader: tiered.LoaderOptions[int64, product]{Timeout: patience},
	})
	require.NoError(m.t, err)
	m.t.Cleanup(func() { _ = n.Close() })
	n.bySlug, err = tiered.NewIndex(n.Cache, tiered.IndexOptions[string, int64, product]{
		Name: "slug", Of: func(p product) string { return p.Slug }, Load: m.db.idBySlug, Key: strings.ToLower,
	})
	require.NoError(m.t, err)
	n.byCategory, err = tiered.NewList(n.Cache, tiered.ListOptions[string, int64, product]{
		Name: "category", Of: func(p product) string { return p.Category }, Load: m.db.idsInCategory, Key: strings.ToLower,
	})
	require.NoError(m.t, err)
	return n
}

// name invalidates the key and the list that a row joins.
func (n *node) name(ctx context.Context, p product) error {
	return errors.Join(n.bySlug.Invalidate(ctx, p.Slug), n.byCategory.Invalidate(ctx, p.Category))
}

func (n *node) counts() (sum tiered.Stats) {
	for _, s := range []tiered.Stats{n.Stats(), n.bySlug.Stats(), n.byCategory.Stats()} {
		sum.DeferredNow += s.DeferredNow
		sum.RedisErrors += s.RedisErrors
	}
	return sum
}

// fill makes a read. It takes each page from the next of the nodes.
func (r read) fill(ctx context.Context, nodes ...*node) read {
	r.began = time.Now()
	switch {
	case r.paged:
		for cursor, i := "", 0; r.err == nil && (cursor != "" || i == 0); i++ {
			var page tiered.Page[product]
			page, r.err = nodes[i%len(nodes)].byCategory.Page(ctx, r.category, cursor, 7)
			r.rows, cursor = append(r.rows, page.Rows...), page.Next
		}
	case r.slug == "":
		r.rows, r.err = nodes[0].byCategory.Get(ctx, r.category)
	case r.began.Nanosecond()%3 == 0:
		var found map[string]product
		if found, r.err = nodes[0].bySlug.GetMany(ctx, []string{"s0", r.slug, "s1"}); found[r.slug].ID != 0 {
			r.rows = []product{found[r.slug]}
		}
	default:
		if p, err := nodes[0].bySlug.Get(ctx, r.slug); !errors.Is(err, sql.ErrNoRows) {
			r.rows, r.err = []product{p}, err
		}
	}
	r.ended = time.Now()
	return r
}
