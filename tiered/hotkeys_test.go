package tiered_test

import (
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func TestHotKeysAreRankedByTheirRates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, err := tiered.New(tiered.Options[int, int]{Name: "hot", Load: func(_ context.Context, k int) (int, error) { return k, nil }})
		require.NoError(t, err)
		defer c.Close()
		// For a minute, keys from first on are read 10, 20, ... 80 times a second.
		readFrom := func(first int) {
			for range 600 {
				for i := range 8 {
					for range i + 1 {
						_, err := c.Get(t.Context(), first+i)
						require.NoError(t, err)
					}
				}
				// Misses count as reads, and Warm does not.
				require.NoError(t, c.Invalidate(t.Context(), first+7))
				require.NoError(t, c.Warm(t.Context(), []int{first}))
				time.Sleep(100 * time.Millisecond)
			}
			require.NoError(t, c.Warm(t.Context(), []int{first + 7}))
		}

		readFrom(1)
		assert.Equal(t, []int{8, 7, 6}, c.HotKeys(3))
		rates := c.HotKeyRates(math.MaxInt)
		require.Len(t, rates, 8)
		for _, r := range rates {
			assert.InEpsilon(t, 10*r.Key, r.PerSecond, 0.05, "key %d", r.Key)
		}

		readFrom(11)
		assert.Equal(t, []int{18, 17, 16, 15, 14, 13, 12, 11}, c.HotKeys(8))
		assert.Empty(t, c.HotKeyRates(-1))
	})
}
