package local

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAllYieldsEachLastingEntryOnceWhileTheTableResizes(t *testing.T) {
	const lasting = 1000
	c := newCache(t, Options[int, int]{})
	fill(c, 0, lasting)
	var seen []int
	for key := range c.All() {
		if key < lasting {
			seen = append(seen, key)
			fill(c, lasting+key*20, lasting+key*20+20)
		}
	}
	slices.Sort(seen)
	require.Len(t, seen, lasting)
	require.Len(t, slices.Compact(seen), lasting)
	require.Zero(t, c.Stats().Hits)
}

func TestIterationYieldsNoValueThatWasReplacedOrDeleted(t *testing.T) {
	c := newCache(t, Options[int, int]{})
	for _, entries := range []func(func(int, int) bool){c.All(), c.Hottest(), c.Coldest()} {
		fill(c, 0, 500)
		first := true
		for key, value := range entries {
			if !first {
				require.Equal(t, [2]int{0, -1}, [2]int{key % 2, value})
				continue
			}
			first = false
			for key := 0; key < 500; key += 2 {
				c.Set(key, -1)
				c.Delete(key + 1)
			}
		}
		for range entries {
			break // a loop that ends early must not be called again
		}
	}
}

func TestHottestAndColdestFollowFrequency(t *testing.T) {
	c := newCache(t, Options[int, int]{MaxEntries: 100})
	for _, key := range []int{3, 9, 0, 6} {
		c.Set(key, key)
		hit(c, key, key)
		require.Equal(t, key+1, c.Frequency(key))
	}
	require.Equal(t, []int{9, 6, 3, 0}, keysOf(c.Hottest()))
	require.Equal(t, []int{0, 3, 6, 9}, keysOf(c.Coldest()))
}

func TestFrequencyIsCappedOutlastsTheEntryAndFades(t *testing.T) {
	for _, doorkeeper := range []bool{false, true} {
		c := newCache(t, Options[int, int]{MaxEntries: 100, Doorkeeper: doorkeeper})
		require.Zero(t, c.Frequency(1))
		fill(c, 1, 3)
		c.CleanUp()
		hit(c, 1, 50)
		c.Delete(1)
		require.Equal(t, 15, c.Frequency(1))
		hit(c, 2, 10_000)
		require.Zero(t, c.Frequency(1))
	}
}
