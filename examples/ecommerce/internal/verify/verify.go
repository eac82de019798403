// Package verify finds cached products that differ from the database for
// longer than the bound. It loads nothing and repairs nothing.
package verify

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/staleness"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/tiered"
)

const (
	// grace is the bound, plus time for a committed write to reach Redis.
	grace = staleness.Bound + 500*time.Millisecond

	batch = 100

	// attempts is how often a batch is tried before Redis counts as unreachable.
	attempts = 20
)

// A Tier is where copies are looked for.
type Tier string

// The tiers.
const (
	Local Tier = "local"
	Redis Tier = "redis"
)

// A Result is the outcome for one tier.
type Result struct {
	Compared    int          `json:"compared"`
	Differences []Difference `json:"differences"`
}

// A Difference is a copy that reads would be given and that the database does
// not hold. A nil product means "not found".
type Difference struct {
	ID       int64         `json:"id"`
	Cached   *shop.Product `json:"cached"`
	Database *shop.Product `json:"database"`
}

// String names the fields that differ.
func (d Difference) String() string {
	switch {
	case d.Cached == nil:
		return fmt.Sprintf("product %d is cached as missing, but is in the database", d.ID)
	case d.Database == nil:
		return fmt.Sprintf("product %d is cached, but is not in the database", d.ID)
	}
	c, row := d.Cached, d.Database
	return fmt.Sprintf("product %d: %s", d.ID, strings.Join(slices.Concat(
		field("id", "%d", c.ID, row.ID),
		field("name", "%q", c.Name, row.Name),
		field("price_cents", "%d", c.PriceCents, row.PriceCents),
		field("stock", "%d", c.Stock, row.Stock),
		field("promotion", "%q", c.Promotion, row.Promotion),
		field("category", "%q", c.Category, row.Category),
		field("revision", "%d", c.Revision, row.Revision),
	), "; "))
}

func field[T comparable](name, verb string, cached, row T) []string {
	if cached == row {
		return nil
	}
	return []string{fmt.Sprintf("%s is "+verb+", the database has "+verb, name, cached, row)}
}

// Compare checks every copy in one of a node's tiers. A difference counts only
// if the same copy is still there, and still differs, after the bound, so the
// shop may be taking writes meanwhile.
func Compare(ctx context.Context, node *fleet.Node, tier Tier) (Result, error) {
	ids := slices.Collect(node.Cache.Keys())
	if tier == Redis {
		var err error
		if ids, err = redisKeys(ctx, node); err != nil {
			return Result{}, fmt.Errorf("listing the keys in Redis: %w", err)
		}
	}
	slices.Sort(ids)
	first, err := look(ctx, node, tier, slices.Compact(ids))
	if err != nil || len(first.Differences) == 0 {
		return first, err
	}
	select {
	case <-ctx.Done():
		return Result{}, ctx.Err()
	case <-time.After(grace):
	}
	suspects := make(map[int64]*shop.Product, len(first.Differences))
	ids = ids[:0]
	for _, d := range first.Differences {
		suspects[d.ID], ids = d.Cached, append(ids, d.ID)
	}
	second, err := look(ctx, node, tier, ids)
	lasting := slices.DeleteFunc(second.Differences, func(d Difference) bool { return !same(d.Cached, suspects[d.ID]) })
	return Result{first.Compared, lasting}, err
}

// look reads the cache before the database, so a copy that differs is the older.
func look(ctx context.Context, node *fleet.Node, tier Tier, ids []int64) (result Result, err error) {
	for ids := range slices.Chunk(ids, batch) {
		inspections, err := inspect(ctx, node, tier, ids)
		if err != nil {
			return Result{}, err
		}
		rows, err := node.Repo.Products(ctx, ids)
		if err != nil {
			return Result{}, fmt.Errorf("reading the database: %w", err)
		}
		for _, inspection := range inspections {
			held := inspection.Local
			if tier == Redis {
				held = inspection.Redis
			}
			// A local copy that is not fresh is checked before any read gets it.
			if !held.Cached || tier == Local && !held.Fresh {
				continue
			}
			result.Compared++
			d := Difference{ID: inspection.Key}
			if !held.NotFound {
				d.Cached = &held.Value
			}
			if row, ok := rows[d.ID]; ok {
				d.Database = &row
			}
			if !same(d.Cached, d.Database) {
				result.Differences = append(result.Differences, d)
			}
		}
	}
	return result, nil
}

func inspect(ctx context.Context, node *fleet.Node, tier Tier, ids []int64) ([]tiered.Inspection[int64, shop.Product], error) {
	for attempt := 1; ; attempt++ {
		inspections, err := node.Cache.Inspect(ctx, ids...)
		switch {
		case !errors.Is(err, tiered.ErrUnavailable):
			return inspections, err
		case tier == Local:
			return inspections, nil
		case attempt == attempts:
			return nil, err
		}
		time.Sleep(200 * time.Millisecond)
	}
}

func same(a, b *shop.Product) bool { return a == b || a != nil && b != nil && *a == *b }

// redisKeys asks Redis and not the database, so that it also finds the copies
// of rows that are gone. The key layout is in docs/protocol.md.
func redisKeys(ctx context.Context, node *fleet.Node) ([]int64, error) {
	var mu sync.Mutex
	var ids []int64
	scan := func(ctx context.Context, server redis.Cmdable) error {
		keys := server.Scan(ctx, 0, node.Cache.Name()+":*:value:*", 5000).Iterator()
		for key := range keys.Vals(ctx) {
			if id, err := strconv.ParseInt(key[strings.LastIndex(key, ":")+1:], 10, 64); err == nil {
				mu.Lock()
				ids = append(ids, id)
				mu.Unlock()
			}
		}
		return keys.Err()
	}
	var err error
	if cluster, ok := node.Redis.(*redis.ClusterClient); ok {
		err = cluster.ForEachMaster(ctx, func(ctx context.Context, server *redis.Client) error { return scan(ctx, server) })
	} else {
		err = scan(ctx, node.Redis)
	}
	return ids, err
}
