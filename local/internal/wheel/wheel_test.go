package wheel

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestEveryTimerIsDueByItsDeadline(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var w Wheel
		var now int64
		deadlines := map[uint32]int64{}
		id := rapid.Uint32Range(1, 20)
		span := rapid.Custom(func(t *rapid.T) int64 {
			return rapid.Int64Range(0, 130).Draw(t, "digits") << rapid.IntRange(0, 46).Draw(t, "shift")
		})
		t.Repeat(map[string]func(*rapid.T){
			"schedule": func(t *rapid.T) {
				id := id.Draw(t, "id")
				deadlines[id] = now + span.Draw(t, "span")
				w.Schedule(id, deadlines[id])
			},
			"cancel": func(t *rapid.T) {
				id := id.Draw(t, "id")
				delete(deadlines, id)
				w.Cancel(id)
			},
			"advance": func(t *rapid.T) {
				now += span.Draw(t, "span")
				w.Advance(now, true)
				for id, ok := w.Pop(); ok; id, ok = w.Pop() {
					if deadlines[id] > now {
						w.Schedule(id, deadlines[id])
					} else {
						delete(deadlines, id)
					}
				}
				for _, deadline := range deadlines {
					require.Greater(t, deadline, now)
				}
			},
			"": func(t *rapid.T) {
				require.NoError(t, w.Check())
				require.Equal(t, len(deadlines), w.Len())
				for _, deadline := range deadlines {
					require.LessOrEqual(t, w.Next(), deadline)
				}
			},
		})
	})
}

func TestAFarTimerComesDueOnceForEachLevel(t *testing.T) {
	const deadline = math.MaxInt64 - 1
	var w Wheel
	w.Schedule(1, deadline)
	pops := 0
	for ; w.Next()>>tickShift < deadline>>tickShift; pops++ {
		w.Advance(w.Next(), false)
		id, ok := w.Pop()
		require.True(t, ok)
		w.Schedule(id, deadline)
	}
	require.Equal(t, levels-1, pops)
}
