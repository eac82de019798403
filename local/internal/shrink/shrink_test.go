package shrink

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAMapKeepsItsKeysAsItShrinks(t *testing.T) {
	var m Map[float64, int]
	m.Put(math.NaN(), 1)
	for key := range 1000 {
		m.Put(float64(key), key)
	}
	for key := range 1000 {
		require.Equal(t, key, m.Get(float64(key)))
		m.Delete(float64(key))
	}
	require.Empty(t, m.m)
	require.LessOrEqual(t, m.peak, smallMap)
}

func TestOnlyAMostlyEmptySliceIsCopied(t *testing.T) {
	s := append(make([]int, 0, 4*smallSlice), 7)
	require.Equal(t, cap(s), cap(Slice(s[:smallSlice])))
	require.Equal(t, []int{7}, Slice(s))
	require.Equal(t, 1, cap(Slice(s)))
}
