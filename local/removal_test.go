package local

import (
	"bytes"
	"fmt"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheListenerMayCallTheCache(t *testing.T) {
	var c *Cache[int, int]
	evicted := 0
	c = newCache(t, Options[int, int]{MaxEntries: 10, OnRemoval: func(key, _ int, cause Cause) {
		if cause == CauseSize && key >= 0 {
			evicted++
			c.Get(key)
			c.Set(-1, key)
			c.Delete(-1)
			_, _, _ = c.Compute(key, func(int, bool) (int, Action) { return 0, Keep })
			c.CleanUp()
		}
	}})
	c.Close()
	fill(c, 0, 100)
	require.Equal(t, 100, evicted+c.Len())
}

func TestAPanicInTheListenerIsLoggedAndLosesNoOtherRemoval(t *testing.T) {
	var logged bytes.Buffer
	calls := 0
	c := newCache(t, Options[int, int]{
		Logger:    slog.New(slog.NewTextHandler(&logged, nil)),
		OnRemoval: func(int, int, Cause) { calls++; panic("no") },
	})
	fill(c, 0, 10)
	require.NoError(t, c.SetMax(1))
	require.Equal(t, 9, calls)
	require.Contains(t, logged.String(), "OnRemoval panicked")
}

func TestCausesPrintAsWords(t *testing.T) {
	require.Equal(t, "[explicit replaced expired size collected Cause(0)]",
		fmt.Sprintf("%v", []Cause{CauseExplicit, CauseReplaced, CauseExpired, CauseSize, CauseCollected, 0}))
}
