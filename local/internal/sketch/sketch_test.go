package sketch

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func hashes(n int) []uint32 {
	r := rand.New(rand.NewPCG(1, 2))
	list := make([]uint32, n)
	for i := range list {
		list[i] = r.Uint32()
	}
	return list
}

func TestEstimatesAreNeverLowSeldomHighAndSurviveGrowth(t *testing.T) {
	var s Sketch
	s.Grow(1000)
	keys := hashes(1000)
	for i, hash := range keys {
		for range i % 20 {
			s.Increment(hash)
		}
	}
	estimates, high := make([]int, len(keys)), 0
	for i, hash := range keys {
		estimates[i] = s.Estimate(hash)
		require.GreaterOrEqual(t, estimates[i], min(i%20, Max))
		if estimates[i] > i%20 {
			high++
		}
	}
	require.Less(t, high, 10)

	s.Grow(2500)
	require.Equal(t, 3000, s.Capacity())
	s.Halve()
	for i, hash := range keys {
		require.Equal(t, estimates[i]/2, s.Estimate(hash))
	}
}
