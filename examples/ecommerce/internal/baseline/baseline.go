// Package baseline serves the routes that a load test uses without tiercache:
// from the database alone, or with plain cache-aside code over Redis. It is
// there to be compared with, and has cache-aside's races. Do not copy it.
package baseline

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/tiered"
)

// A Shop is one node of a baseline.
type Shop struct {
	Repo   shop.Repository
	Redis  redis.UniversalClient // nil for no cache
	Prefix string                // of its Redis keys
	TTL    time.Duration

	RedisHits, DatabaseReads atomic.Uint64
}

// Routes adds the three routes to mux.
func (s *Shop) Routes(mux *http.ServeMux, log *slog.Logger) {
	mux.Handle("GET /api/products", shop.Handle(log, s.list))
	mux.Handle("GET /api/products/{id}", shop.Handle(log, s.get))
	mux.Handle("PATCH /api/products/{id}", shop.Handle(log, s.change))
}

// key carries the version of the stored format.
func (s *Shop) key(id int64) string { return s.Prefix + "v1:" + strconv.FormatInt(id, 10) }

func (s *Shop) get(w http.ResponseWriter, r *http.Request) error {
	id, err := shop.ParseID(r.PathValue("id"))
	if err != nil {
		return err
	}
	found, source, err := s.read(r.Context(), []int64{id})
	if err == nil && len(found) == 0 {
		err = sql.ErrNoRows
	}
	w.Header().Set(shop.TierHeader, source.String())
	return shop.Reply(w, http.StatusOK, found[id], err)
}

func (s *Shop) list(w http.ResponseWriter, r *http.Request) error {
	ids, err := shop.ReadIDs(r)
	if err != nil {
		return err
	}
	found, _, err := s.read(r.Context(), ids)
	return shop.Reply(w, http.StatusOK, slices.Collect(maps.Values(found)), err)
}

func (s *Shop) change(w http.ResponseWriter, r *http.Request) error {
	id, change, err := shop.ReadWrite[shop.Change](w, r)
	if err == nil {
		err = change.Check()
	}
	if err != nil {
		return err
	}
	p, err := s.Repo.Change(r.Context(), id, change)
	if s.Redis != nil {
		err = errors.Join(err, s.Redis.Del(context.WithoutCancel(r.Context()), s.key(id)).Err())
	}
	return shop.Reply(w, http.StatusOK, p, err)
}

// read also returns the slowest tier that it used. Redis's errors count as misses.
func (s *Shop) read(ctx context.Context, ids []int64) (map[int64]shop.Product, tiered.Source, error) {
	found := s.cached(ctx, ids)
	s.RedisHits.Add(uint64(len(found)))
	ids = slices.DeleteFunc(ids, func(id int64) bool { _, ok := found[id]; return ok })
	if len(ids) == 0 {
		return found, tiered.SourceRedis, nil
	}
	s.DatabaseReads.Add(uint64(len(ids)))
	loaded, err := s.Repo.Products(ctx, ids)
	if s.Redis != nil {
		stores := s.Redis.Pipeline()
		for id, p := range loaded {
			encoded, _ := json.Marshal(p) // numbers and strings cannot fail
			stores.Set(ctx, s.key(id), encoded, s.TTL)
		}
		_, _ = stores.Exec(ctx)
	}
	maps.Copy(found, loaded)
	return found, tiered.SourceDatabase, err
}

func (s *Shop) cached(ctx context.Context, ids []int64) map[int64]shop.Product {
	found := make(map[int64]shop.Product, len(ids))
	if s.Redis == nil {
		return found
	}
	fetches := s.Redis.Pipeline()
	replies := make([]*redis.StringCmd, len(ids))
	for i, id := range ids {
		replies[i] = fetches.Get(ctx, s.key(id))
	}
	_, _ = fetches.Exec(ctx)
	for i, reply := range replies {
		var p shop.Product
		if encoded, err := reply.Bytes(); err == nil && json.Unmarshal(encoded, &p) == nil {
			found[ids[i]] = p
		}
	}
	return found
}
