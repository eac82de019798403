package local

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAWriteFloodStaysNearTheBound(t *testing.T) {
	const bound, writers = 10_000, 8
	c := newCache(t, Options[int, int]{MaxEntries: bound})
	parallel(writers, func(g int) {
		peak := 0
		for i := range 10_000 {
			c.Set(i*writers+g, i)
			peak = max(peak, c.Len())
		}
		// One full journal being applied, and one waiting.
		assert.LessOrEqual(t, peak, bound+2*(256+writers))
	})
	c.CleanUp()
	require.Equal(t, bound, c.Len())
	require.EqualValues(t, 70_000, c.Stats().Evictions)
}

func TestHeavyWritesAreNotLeftForABatch(t *testing.T) {
	c := newCache(t, Options[int, int]{MaxWeight: 1000, Weigher: weighByValue[int]})
	for key := range 20 {
		c.Set(key, 400)
		require.LessOrEqual(t, c.Len(), 2)
	}
}

func TestSetMaxShrinksToTheHotEntriesAndGrowsAgain(t *testing.T) {
	for _, bound := range []int{0, 1000} {
		c := newCache(t, Options[int, int]{MaxEntries: bound})
		fill(c, 0, 10)
		for key := range 10 {
			hit(c, key, 3)
		}
		fill(c, 10, 1000)
		require.NoError(t, c.SetMax(50))
		require.Equal(t, 50, c.Len())
		require.Subset(t, keysOf(c.All()), []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9})

		require.NoError(t, c.SetMax(2000))
		fill(c, 1000, 4000)
		require.EqualValues(t, 2000, c.Weight())
		require.ErrorContains(t, c.SetMax(0), "must be positive")
	}
}

func TestExpiredEntriesMakeRoomBeforeLiveOnesAreEvicted(t *testing.T) {
	var clock fakeClock
	c := newCache(t, Options[int, int]{MaxEntries: 5000, ExpireAfterWrite: time.Minute, Now: clock.Now})
	fill(c, 0, 5000)
	c.CleanUp()
	clock.advance(time.Hour)
	fill(c, 5000, 10_000)
	c.CleanUp()
	require.Equal(t, Stats{Expirations: 5000}, c.Stats())
}

// Each value written must come out through OnRemoval exactly once, whatever races with it.
func TestUnderConcurrentUseEveryValueIsRemovedOnce(t *testing.T) {
	const goroutines, steps = 4, 4000
	for name, opts := range configurations() {
		t.Run(name, func(t *testing.T) {
			var clock fakeClock
			var log removals[int, int]
			opts.Now, opts.OnRemoval = clock.Now, log.add
			c := newCache(t, opts)
			c.Close() // a background pass could still be reporting at the end
			written := make([]int, goroutines*steps)
			parallel(goroutines, func(g int) {
				r := rand.New(rand.NewPCG(1, uint64(g)))
				for value := g * steps; value < (g+1)*steps; value++ {
					if stressStep(t, c, &clock, r, value) {
						written[value]++
					}
				}
			})
			checkInvariants(t, c)
			c.Clear()
			reported := make([]int, len(written))
			for _, r := range log.take() {
				reported[r.value]++
			}
			require.Equal(t, written, reported)
		})
	}
}

// stressStep does one random thing, and reports whether it wrote value.
func stressStep(t *testing.T, c *Cache[int, int], clock *fakeClock, r *rand.Rand, value int) bool {
	key := r.IntN(40)
	switch n := r.IntN(200); {
	case n < 50:
		return c.TrySet(key, value) == nil
	case n < 60:
		return c.SetWithTTL(key, value, time.Duration(1+r.IntN(5000))*time.Millisecond) == nil
	case n < 75:
		_, stored, _ := c.SetIfAbsent(key, value)
		return stored
	case n < 90:
		c.Delete(key)
	case n < 95:
		clock.advance(300 * time.Millisecond)
	case n == 95:
		c.Clear()
	case n == 96:
		c.CleanUp()
	case n == 97:
		assert.NoError(t, c.SetMax(1+r.Int64N(60)))
	case n == 98:
		keysOf(c.Hottest())
	default:
		c.Get(key)
	}
	return false
}
