package integration

import (
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// Not parallel, since it weighs the whole heap.
func TestMemoryLevelsOffUnderEndlessDistinctKeys(t *testing.T) {
	const (
		room  = 200
		batch = 500
		keys  = 10_000 // between the two weighings

		// Keeping anything for each key would take a map entry and its name.
		slackPerKey = 24
	)
	for _, state := range []string{"up", "down"} {
		t.Run("Redis "+state, func(t *testing.T) {
			s, db := onSingle(t), &database{}
			n := newNode(t, s.host(0), db, tagged, generousBudgets, func(o *options) {
				o.LoadMany, o.MaxEntries, o.Remote.MaxDeferred = manyLoader(db, itself, itself), room, room
			})
			awaitHealth(n)
			if state == "down" {
				s.single.Kill()
			}
			next := 0
			weighAfter := func(count int) int {
				for ids := range slices.Chunk(upTo(count), batch) {
					for i := range ids {
						next++
						ids[i] = next
					}
					require.NoError(t, errorOf(n.GetMany(t.Context(), ids)))
					written := errors.Join(n.Invalidate(t.Context(), ids[batch/2:]...), n.Set(t.Context(), next, makeRow(next, 1)))
					require.Equal(t, state == "down", errors.Is(written, tiered.ErrDeferred), written)
				}
				return liveHeap()
			}
			before := weighAfter(keys / 4)
			weighAfter(keys)
			eventually(t, "the heap to be no larger", func() bool { return liveHeap()-before < slackPerKey*keys })
			require.LessOrEqual(t, n.Stats().DeferredNow, 2*room)
		})
	}
}

func liveHeap() int {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// Redis's memory levels off because nothing stays: each key has a TTL, and only
// a fixed few a partition have one longer than the values' or a minute.
func TestEveryKeyInRedisExpires(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	db, nodes := s.start(1, unhurried, tagged, func(o *options) { o.RemoteTTL, o.Consistency.ReplicaLag = time.Minute, time.Second })
	n := nodes[0]
	n.cache(upTo(100)...)
	id := 0
	for _, write := range everyWrite {
		id++
		write(n, id)
		write(n, 1000+id) // never read
	}
	held, release := db.holdNextLoad()
	defer release()
	go n.Get(t.Context(), 2000) //nolint:errcheck // it is only there to hold a lease
	<-held

	var lasting []string
	for _, key := range s.keys("*") {
		ttl := s.admin.PTTL(t.Context(), key).Val()
		require.NotEqual(t, time.Duration(-1), ttl, "%s has no TTL", key)
		if ttl > 2*time.Minute {
			_, kind, _ := strings.Cut(key, "}:")
			lasting = append(lasting, kind)
		}
	}
	require.ElementsMatch(t, []string{"partition", "head", "counts", "tags", "lagging"}, lasting)
}

func TestEndlessDistinctTagsFillABoundedSet(t *testing.T) {
	t.Parallel()
	const kept = 10_000
	s := onSingle(t)
	db, nodes := s.start(2, unhurried, tagged)
	cacheOn(nodes, 1)
	nodes[1].Add(dropMessages)
	want := db.commit(1).Version
	tags := []string{tagOf(1)} // the first to be forgotten
	for i := range kept + 500 {
		tags = append(tags, "other "+makeRow(i, 1).Text)
	}
	nodes[0].told(nodes[0].InvalidateTags(t.Context(), tags...))
	require.EqualValues(t, kept, s.single.Do("ZCARD", s.key("*:tags")).Val())
	for _, n := range nodes {
		version, _ := n.lookup(1, tiered.Checked)
		require.Equal(t, want, version)
	}
}
