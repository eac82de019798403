package entry

import (
	"runtime"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
)

func TestEveryShapeKeepsItsTimesAndID(t *testing.T) {
	for _, times := range []Times{
		{Never, Never, Never, false}, {1, Never, Never, false}, {1, 2, Never, false}, {Never, Never, 3, false},
		{Never, Never, Never, true}, {-2, -1, 3, true},
	} {
		e := New(7, "key", 1.5, times, false)
		e.SetID(MaxID)
		require.Equal(t, times, e.Times())
		require.EqualValues(t, MaxID, e.ID())
		require.Equal(t, times == Times{Never, Never, Never, false}, e.Plain())
		require.False(t, e.MoveDeadline(9, 10))
		require.Equal(t, !e.Plain(), e.MoveDeadline(times.Deadline, 10))
	}
}

func TestAnEntryWithADeadlineIsOneWordLarger(t *testing.T) {
	require.Equal(t, unsafe.Sizeof(Entry[string, string]{})+8, unsafe.Sizeof(timed[string, string]{}))
}

func TestAWeakEntryKeepsOnlyItsStrongHalfAlive(t *testing.T) {
	e := NewWeak(7, new("key"), new("value"), Times{}, true, false)
	runtime.GC()
	key, value, alive := e.Unpack()
	require.False(t, alive)
	require.Nil(t, key)
	require.Equal(t, "value", *value)
}
