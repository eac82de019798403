package local

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// heapHeldBy returns the bytes that stay allocated for what build returns.
func heapHeldBy(build func() any) int {
	live := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before := live()
	kept := build()
	defer runtime.KeepAlive(kept)
	return live() - before
}

func TestACacheOfOneEntryIsSmallOnAnyMachine(t *testing.T) {
	const caches = 200
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(32))
	for _, opts := range []Options[int, int]{{}, {MaxEntries: 100}, {MaxEntries: 1 << 20, ExpireAfterWrite: time.Hour}} {
		held := heapHeldBy(func() any {
			var all [caches]*Cache[int, int]
			for i := range all {
				all[i] = newCache(t, opts)
				all[i].Set(1, 1)
				all[i].Get(1)
				all[i].CleanUp()
			}
			return all
		})
		t.Logf("%d bytes", held/caches)
		require.Less(t, held/caches, 16<<10)
	}
}

func TestACacheThatWasLargeGivesItsMemoryBack(t *testing.T) {
	const large, small = 100_000, 100
	type cache = Cache[int, int]
	var clock fakeClock
	for name, test := range map[string]struct {
		capacity int
		shrink   func(*cache)
	}{
		"SetMax":                  {0, func(c *cache) { assert.NoError(t, c.SetMax(small)) }},
		"SetMax, InitialCapacity": {large, func(c *cache) { assert.NoError(t, c.SetMax(small)) }},
		"Clear":                   {0, (*cache).Clear},
		"expiry": {0, func(c *cache) {
			clock.advance(time.Hour)
			c.CleanUp()
			assert.Zero(t, c.Len())
		}},
		"Delete": {0, func(c *cache) {
			for key := range large - small {
				c.Delete(key)
			}
		}},
		"a batch": {0, func(c *cache) {
			assert.NoError(t, c.SetMax(small))
			_, err := c.GetOrLoadMany(t.Context(), keysUpTo(large))
			assert.NoError(t, err)
		}},
	} {
		held := heapHeldBy(func() any {
			c := newCache(t, Options[int, int]{
				InitialCapacity: test.capacity, ExpireAfterWrite: time.Minute, Now: clock.Now, LoadMany: instantRows,
			})
			fill(c, 0, large)
			c.Get(large - 1)
			test.shrink(c)
			c.CleanUp()
			fill(c, 0, small)
			c.CleanUp()
			return c
		})
		t.Logf("%s: %d bytes", name, held)
		assert.Less(t, held, 128<<10, name)
	}
}

func TestEntriesKeepTheirTimersWeightsAndRanksThroughACompaction(t *testing.T) {
	const large, kept = 20_000, 10
	var clock fakeClock
	c := newCache(t, Options[int, int]{MaxWeight: 1 << 40, Weigher: weighByValue[int], Now: clock.Now})
	fill(c, 0, large)
	var want []int
	for i := range kept {
		require.NoError(t, c.SetWithTTL(large+i, large+i, time.Minute))
		hit(c, large+i, 2)
		want = append(want, large+i)
	}
	var seen []int
	for key := range c.Hottest() {
		if seen = append(seen, key); len(seen) == 1 {
			for key := range large {
				c.Delete(key)
			}
			c.CleanUp()
		}
	}
	require.Subset(t, seen, want, "a running loop lost entries")

	checkInvariants(t, c)
	require.False(t, c.upkeep.policy.Sparse())
	require.GreaterOrEqual(t, c.Frequency(large), 3)
	clock.advance(time.Minute)
	c.CleanUp()
	require.Zero(t, c.Len())
}

func TestCompactionRacesWithWritersAndLosesNothing(t *testing.T) {
	const goroutines, own, rounds = 4, 20, 15
	c := newCache(t, Options[int, int]{MaxWeight: 1 << 40, Weigher: weighByValue[int], ExpireAfterAccess: time.Hour})
	parallel(goroutines, func(g int) {
		for range rounds {
			if g == 0 {
				fill(c, 1000, 4000)
				for key := 1000; key < 4000; key++ {
					c.Delete(key)
				}
				continue
			}
			for range 1000 {
				key, value := g*own+rand.N(own), rand.N(100)
				if value%4 == 0 {
					c.Delete(key)
				}
				c.Set(key, value)
				got, _ := c.Get(key)
				assert.Equal(t, value, got)
			}
		}
	})
	checkInvariants(t, c)
}
