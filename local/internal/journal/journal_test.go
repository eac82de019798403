package journal

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEventsComeOutInOrderAndIDsAreReusedOnlyOnceReleased(t *testing.T) {
	var j Journal
	j.SetBound(1000)
	j.Append(Event{Kind: Add})
	j.Append(Event{Kind: Remove, ID: 1})
	j.Append(Event{Kind: Add})
	require.Equal(t, []Event{{Kind: Add, ID: 1}, {Kind: Remove, ID: 1}, {Kind: Add, ID: 2}}, j.Take(nil))
	require.Equal(t, [3]int{0, 1, 2}, [3]int{j.Len(), j.Entries(), j.InUse()})

	j.Release([]uint32{1}, []uint32{2})
	require.Equal(t, [2]int{0, 0}, [2]int{j.Entries(), j.InUse()})
	id, _ := j.Append(Event{Kind: Add})
	require.EqualValues(t, 2, id)
}

func TestTheBacklogRisesWithEventsOrWeight(t *testing.T) {
	for weight, batch := range map[int64]int{0: batchEvents, 100: 10} {
		var j Journal
		j.SetBound(1000 * batchShare)
		for n := 1; n <= fullBatches*batch; n++ {
			_, backlog := j.Append(Event{Kind: Update, Weight: weight})
			require.Equal(t, n >= batch, backlog >= Due)
			require.Equal(t, n == fullBatches*batch, backlog == Full)
		}
	}
}

func TestRenumberingMovesWaitingEventsAndLetsTrimForgetHighIDs(t *testing.T) {
	var j Journal
	j.SetBound(1000)
	for range 5 {
		j.Append(Event{Kind: Add})
	}
	j.Take(nil)
	j.Release(nil, []uint32{1, 5, 3})
	j.Append(Event{Kind: Update, ID: 4})
	require.EqualValues(t, 4, j.Trim(nil))

	to, ok := j.Renumber(4)
	require.True(t, ok)
	require.Equal(t, []Event{{Kind: Update, ID: to}}, j.Take(nil))
	_, ok = j.Renumber(2)
	require.False(t, ok)
	require.EqualValues(t, 2, j.Trim([]uint32{4}))
	require.Equal(t, 2, j.InUse())
}
