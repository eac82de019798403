package integration

import (
	"bytes"
	"context"
	"encoding/gob"
	"iter"
	"strconv"
	"time"

	"github.com/tiercache/tiercache/tiered"
)

const (
	nodesPerWorkload = 3
	laggingName      = "lagging"

	// A short bound fits more writes, and more chances to be late, into a run.
	shortBound = 500 * time.Millisecond
)

// mix returns caches that between them use every feature, on the same hosts.
func mix(s *site) []traffic {
	return []traffic{
		defaultWorkload(s),

		intWorkload(s, "tagged", 0, func(o *options, db *database) {
			tagged(o)
			o.LoadMany, o.Filter = manyLoader(db, itself, itself), filterOf(db, itself)
			o.Remote.Partitions = 2
		}),

		intWorkload(s, "checked", 0, func(o *options, _ *database) {
			o.Consistency.CheckEveryRead, o.Consistency.RequireRedis = true, true
		}),

		intWorkload(s, laggingName, shortBound/2, func(o *options, db *database) {
			tagged(o)
			o.Filter, o.Consistency.ReplicaLag = filterOf(db, itself), db.lag
		}),

		// With so few objects, most hits come from off the heap.
		intWorkload(s, "offheap", 0, func(o *options, db *database) {
			tagged(o)
			o.LoadMany, o.MaxEntries, o.OffHeapBytes = manyLoader(db, itself, itself), 2, 1<<20
			o.Consistency.SweepInterval = 4 * shortBound
		}),

		guardedWorkload(s, "guarded"),
	}
}

func itself(id int) int { return id }

func defaultWorkload(s *site) *workload[int] {
	db := &database{}
	return newWorkload(s, nodesPerWorkload, db, itself, options{Name: cacheName, Load: loader(db, itself)})
}

func intWorkload(s *site, name string, lag time.Duration, tune func(*options, *database)) *workload[int] {
	db := &database{lag: lag}
	o := options{Name: name, Load: loader(db, itself), MaxStaleness: shortBound, Remote: fewPartitions(s)}
	tune(&o, db)
	return newWorkload(s, nodesPerWorkload, db, itself, o)
}

// fewPartitions spares a cluster the heartbeats of 64 partitions at a short bound.
func fewPartitions(s *site) tiered.RemoteOptions {
	if s.cluster != nil {
		return tiered.RemoteOptions{Partitions: 3}
	}
	return tiered.RemoteOptions{}
}

type sku struct {
	Shop string
	ID   int
}

// guardedWorkload has struct keys whose names have braces, short lives, and every guard on the loader.
func guardedWorkload(s *site, name string) *workload[sku] {
	db := &database{}
	key, id := func(id int) sku { return sku{"north {end}", id} }, func(k sku) int { return k.ID }
	return newWorkload(s, nodesPerWorkload, db, key, tiered.Options[sku, row]{
		Name: name, Load: loader(db, id), LoadMany: manyLoader(db, key, id), Filter: filterOf(db, key),
		Key:          func(k sku) string { return k.Shop + ":" + strconv.Itoa(k.ID) },
		MaxStaleness: shortBound, LocalTTL: 3 * shortBound, RemoteTTL: 5 * shortBound, MaxEntries: hotKeys,
		Remote:      fewPartitions(s),
		Consistency: tiered.ConsistencyOptions{SweepInterval: 2 * shortBound},
		Values: tiered.ValueOptions[sku, row]{
			CompressAbove: len(padding) / 2, HotTTL: 6 * shortBound,
			Tags: func(k sku, _ row) []string { return []string{tagOf(k.ID)} },
			Clone: func(r row) row {
				r.Shared = append([]int(nil), r.Shared...)
				return r
			},
			TTL: func(k sku, r row) time.Duration {
				if k.ID == quietKey {
					return time.Hour
				}
				return []time.Duration{0, 0, 0, time.Hour, shortBound, tiered.NoCache}[r.Version%6]
			},
		},
		Loader: tiered.LoaderOptions[sku, row]{
			MaxConcurrent: 2, MaxPerSecond: 100, MaxWait: 10 * time.Millisecond, BreakAfter: 5, BreakFor: shortBound,
			RefreshAhead: true, StaleOnError: 2 * shortBound,
			Fallback: func(_ context.Context, k sku) (row, error) { return row{ID: k.ID, Version: fallbackVersion}, nil },
		},
	})
}

func loader[K comparable](db *database, id func(K) int) func(context.Context, K) (row, error) {
	return func(ctx context.Context, key K) (row, error) {
		rows, err := db.read(ctx, id(key))
		return oneOf(rows, id(key), err)
	}
}

func manyLoader[K comparable](db *database, key func(int) K, id func(K) int) func(context.Context, []K) (map[K]row, error) {
	return func(ctx context.Context, keys []K) (map[K]row, error) {
		ids := make([]int, len(keys))
		for i, k := range keys {
			ids[i] = id(k)
		}
		rows, err := db.read(ctx, ids...)
		found := make(map[K]row, len(rows))
		for id, r := range rows {
			found[key(id)] = r
		}
		return found, err
	}
}

// filterOf lists rows slowly and often, so that builds overlap creates.
func filterOf[K comparable](db *database, key func(int) K) tiered.FilterOptions[K] {
	return tiered.FilterOptions[K]{ExpectedKeys: 1000, TTL: 3 * time.Second, Keys: func(context.Context) iter.Seq2[K, error] {
		return func(yield func(K, error) bool) {
			for id := range quietKey + 1 {
				if len(db.peek(id)) > 0 && !yield(key(id), nil) {
					return
				}
				time.Sleep(10 * time.Millisecond)
			}
		}
	}}
}

// gobCodec is what another deploy might use.
type gobCodec struct{}

func (gobCodec) Name() string { return "gob" }

func (gobCodec) Marshal(r row) ([]byte, error) {
	var b bytes.Buffer
	err := gob.NewEncoder(&b).Encode(r)
	return b.Bytes(), err
}

func (gobCodec) Unmarshal(data []byte) (r row, err error) {
	err = gob.NewDecoder(bytes.NewReader(data)).Decode(&r)
	return r, err
}
