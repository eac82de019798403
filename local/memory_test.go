package local

import (
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type object struct{ name string }

func TestAWeakValueGoesWithItsLastReference(t *testing.T) {
	var log removals[string, *object]
	c := newCache(t, Options[string, *object]{WeakValues: true, ExpireAfterWrite: time.Hour, OnRemoval: log.add})
	c.Close()
	kept := &object{"kept"}
	c.Set("kept", kept)
	c.Set("dropped", &object{"dropped"})
	c.Set("nil", nil)
	runtime.GC()

	_, ok := c.Get("dropped")
	require.False(t, ok)
	got, _ := c.Get("kept")
	require.Same(t, kept, got)
	require.ElementsMatch(t, []string{"kept", "nil"}, keysOf(c.All()))
	c.CleanUp()
	require.Equal(t, []removed[string, *object]{{"dropped", nil, CauseCollected}}, log.take())
	runtime.KeepAlive(kept)
}

func TestWeakKeysMatchByIdentityAndGoInTheBackground(t *testing.T) {
	c := newCache(t, Options[*object, int]{WeakKeys: true})
	kept := &object{"a"}
	c.Set(kept, 1)
	c.Set(kept, 2)
	for range 100 {
		c.Set(&object{"a"}, 3)
	}
	requireAbsent(t, c, &object{"a"})
	require.Eventually(t, func() bool {
		runtime.GC()
		return c.Stats().Evictions == 100
	}, time.Minute, 10*time.Millisecond)
	requireValue(t, c, kept, 2)
	require.Equal(t, []*object{kept}, keysOf(c.Hottest()))
	runtime.KeepAlive(kept)
}

func TestSoftModeShedsColdEntriesNearTheMemoryLimit(t *testing.T) {
	const megabyte, room = 1 << 20, 64
	c := newCache(t, Options[int, []byte]{Soft: true})
	c.Close()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(2*int64(stats.HeapAlloc) + room*megabyte))

	for key := range 4 * room {
		c.Set(key, make([]byte, megabyte))
		c.Get(0)
		if key%4 == 0 {
			runtime.GC()
			c.CleanUp()
		}
		if key == room/4 {
			require.Zero(t, c.Stats().Evictions, "shed while far from the limit")
		}
	}
	require.InDelta(t, room*5/8, c.Len(), room*3/8+float64(stats.HeapAlloc/megabyte))
	_, ok := c.Peek(0)
	require.True(t, ok, "the hot entry was shed")
}
