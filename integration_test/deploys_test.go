package integration

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// laterRow is row after a release that changed its fields.
type laterRow struct {
	ID       string
	Revision int
}

func TestDeploysWithDifferentValueTypesInvalidateEachOther(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	db, nodes := s.start(1)
	later, _ := open(t, s.host(1), tiered.Options[int, laterRow]{
		Name: cacheName,
		Load: func(_ context.Context, id int) (laterRow, error) {
			r, err := db.load(id)
			return laterRow{"row", r.Version}, err
		},
	})
	requireLater := func(want int) {
		r, err := later.Get(t.Context(), 1)
		require.NoError(t, err)
		require.Equal(t, laterRow{"row", want}, r)
	}
	nodes[0].cache(1)
	requireLater(1)

	want := nodes[0].update(1)
	time.Sleep(bound)
	requireLater(want)

	r, err := later.Update(t.Context(), 1, func(context.Context) (laterRow, error) { return laterRow{"row", db.commit(1).Version}, nil })
	require.NoError(t, err)
	eventually(t, "the write to reach Redis", func() bool { return later.Stats().DeferredNow == 0 })
	requireWithinBound(nodes, 1, r.Revision)
	require.Zero(t, later.Stats().DamagedValues+nodes[0].Stats().DamagedValues, "one read the other's bytes")
}

func TestDeploysWithDifferentCodecsInvalidateEachOther(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	db, nodes := s.start(1)
	nodes = append(nodes, newNode(t, s.host(1), db, func(o *options) { o.Values.Codec = gobCodec{} }))
	for _, writer := range nodes {
		cacheOn(nodes, 1)
		require.Len(t, s.keys("*:value:*:1"), 2)
		requireWithinBound(nodes, 1, writer.update(1))
		require.Zero(t, writer.Stats().DamagedValues)
	}
}

func TestDeploysWithDifferentPartitionCountsReadTheDatabaseUntilOneIsLeft(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	db, nodes := s.start(1)
	ids := upTo(8) // some in the first partition of both layouts, some not
	nodes[0].cache(ids...)
	nodes = append(nodes, newNode(t, s.host(1), db, generousBudgets, func(o *options) { o.Remote.Partitions = 4 }))
	for _, n := range nodes {
		eventually(t, "the disagreement to be logged", func() bool { return n.logged("disagree on the partition count") > 0 })
	}

	for round, writer := range nodes {
		for _, id := range ids {
			requireVersion(nodes, id, round+1, 0)
			writer.update(id)
		}
		time.Sleep(bound)
	}
	require.NoError(t, nodes[1].Close())
	requireRecovery(0, nodes[0])
	for _, id := range ids {
		requireVersion(nodes[:1], id, 3, 0)
	}
}

func TestDamagedKeyInRedisIsAMissAndIsRepaired(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	db, nodes := s.start(1, unhurried)
	text := func(key string) string { return s.admin.Get(t.Context(), key).Val() }
	damages := map[string]func(key string){
		"empty":     func(key string) { s.single.Do("SET", key, "", "KEEPTTL") },
		"garbage":   func(key string) { s.single.Do("SET", key, "\x00\xff 1 2 3", "KEEPTTL") },
		"cut short": func(key string) { s.single.Do("SET", key, text(key)[:len(text(key))*3/4], "KEEPTTL") },
		"one byte":  func(key string) { s.single.Do("SETRANGE", key, max(len(text(key))-8, 0), "?") },
		"a list": func(key string) {
			s.single.Do("DEL", key)
			s.single.Do("RPUSH", key, "item")
		},
	}
	for _, kind := range []string{"value:*", "version:1", "head", "partition"} {
		for name, damage := range damages {
			if kind == "partition" && name != "garbage" && name != "a list" {
				continue
			}
			want := nodes[0].update(1)
			nodes[0].cache(1)
			damage(s.key("*}:" + kind))

			fresh := newNode(t, s.host(1), db, unhurried)
			awaitHealth(fresh)
			require.Equal(t, want, fresh.version(1), "%s: %s", kind, name)
			if kind == "value:*" && name != "a list" {
				require.Positive(t, fresh.Stats().DamagedValues, name)
				require.Equal(t, 1, fresh.logged("unreadable"), name)
			}
			found, err := fresh.Inspect(t.Context(), 1)
			require.NoError(t, err)
			if kind == "partition" { // the writer clears the new epoch when it finds its write lost, which may come after that read
				eventually(t, "a read to store the row", func() bool {
					require.Equal(t, want, fresh.version(1))
					found, err = fresh.Inspect(t.Context(), 1)
					return err == nil && found[0].Redis.Cached
				})
			}
			require.Equal(t, makeRow(1, want), found[0].Redis.Value, "%s: %s was not repaired", kind, name)
			require.NoError(t, fresh.Close())
		}
	}
}
