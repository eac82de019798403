package local

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCacheKeepsItsBound(t *testing.T) {
	c, err := New(Options[int, int]{MaxEntries: 1000})
	require.NoError(t, err)
	defer c.Close()
	for i := range 100_000 {
		c.Set(i%5000, i)
		c.Get(i % 300)
		if i%7 == 0 {
			c.Delete(i % 5000)
		}
	}
	c.CleanUp()
	require.InDelta(t, 999, c.Len(), 1)
	require.EqualValues(t, c.Len(), c.Weight())
	c.Clear()
	require.Zero(t, c.Weight())
}
