package local

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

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

func TestAnObjectIsReportedOnceAndOnlyWhenItHasLeft(t *testing.T) {
	type cache = Cache[int, *object]
	keep := func(old *object, _ bool) (*object, Action) { return old, Store }
	for name, again := range map[string]func(*cache, *object){
		"Set":     func(c *cache, o *object) { c.Set(1, o) },
		"Compute": func(c *cache, _ *object) { _, _, _ = c.Compute(1, keep) },
		"refresh": func(c *cache, _ *object) { time.Sleep(time.Minute); c.Get(1) },
		"Set, too heavy": func(c *cache, o *object) {
			o.name = "heavier than the bound"
			c.Set(1, o)
		},
		"Compute, cleared": func(c *cache, o *object) {
			_, _, _ = c.Compute(1, func(*object, bool) (*object, Action) { c.Clear(); return o, Store })
		},
	} {
		for _, weak := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				var log removals[int, *object]
				o := &object{"a"}
				c := newCache(t, Options[int, *object]{
					OnRemoval: log.add, WeakValues: weak, RefreshAfterWrite: time.Minute, MaxWeight: 5,
					Weigher: func(_ int, o *object) int64 { return int64(len(o.name)) },
					Load:    func(context.Context, int) (*object, error) { return o, nil },
				})
				c.Set(1, o)
				again(c, o)
				synctest.Wait()
				c.Delete(1)
				require.Len(t, log.take(), 1, name)
			})
		}
	}
}
