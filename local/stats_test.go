package local

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHitsAndMissesAreExactUnderContention(t *testing.T) {
	c := newCache(t, Options[int, int]{MaxEntries: 100})
	require.Zero(t, c.Stats().HitRate())
	c.Set(1, 1)
	parallel(32, func(int) {
		hit(c, 1, 6000)
		hit(c, 2, 2000)
		c.Set(1, 1)
	})
	require.Equal(t, Stats{Hits: 192_000, Misses: 64_000}, c.Stats())
	require.Equal(t, 0.75, c.Stats().HitRate())
}
