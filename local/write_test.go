package local

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSetWithTTLRefusesALifetimeThatIsNotPositive(t *testing.T) {
	c := newCache(t, Options[int, int]{})
	c.Set(1, 1)
	require.ErrorContains(t, c.SetWithTTL(1, 2, 0), "must be positive")
	requireValue(t, c, 1, 1)
}

func TestAValueTooHeavyForTheCacheEvictsOnlyItsKey(t *testing.T) {
	var log removals[string, int]
	c := newCache(t, Options[string, int]{MaxWeight: 10, Weigher: weighByValue[string], OnRemoval: log.add})
	c.Set("a", 3)
	c.Set("b", 4)
	c.Set("a", 11)
	requireAbsent(t, c, "a")
	requireValue(t, c, "b", 4)
	require.Equal(t, []removed[string, int]{{"a", 3, CauseReplaced}, {"a", 11, CauseSize}}, log.take())
	require.EqualValues(t, 4, c.Weight())
}

func TestWeightsBelowOneCountAsOne(t *testing.T) {
	c := newCache(t, Options[int, int]{MaxWeight: 10, Weigher: weighByValue[int]})
	fill(c, -100, 1)
	require.EqualValues(t, 10, c.Weight())
	require.Equal(t, 10, c.Len())
}

func TestClearRemovesAndReportsEverything(t *testing.T) {
	var log removals[int, int]
	c := newCache(t, Options[int, int]{OnRemoval: log.add})
	fill(c, 0, 5000)
	c.Clear()
	require.Zero(t, c.Len())
	require.Empty(t, keysOf(c.All()))
	reported := log.take()
	require.Len(t, reported, 5000)
	require.Equal(t, CauseExplicit, reported[0].cause)
}
