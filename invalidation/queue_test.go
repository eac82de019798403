package invalidation

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/versioning"
)

func deletion(partition int, name string) versioning.Write {
	return versioning.Write{Partition: partition, Op: versioning.OpDelete, Name: name}
}

func allUp(int) bool { return true }

func TestQueueHoldsOneWriteForEachKey(t *testing.T) {
	q := NewQueue(2, 10)
	q.Add(deletion(0, "a"))
	q.Add(versioning.Write{Op: versioning.OpUpdate, Name: "a"})
	q.Add(deletion(1, "b"))
	assert.Equal(t, []versioning.Write{deletion(0, "a")}, q.Take(10, func(p int) bool { return p == 0 }))
	assert.Equal(t, 2, q.Len())
}

func TestWriteStaysPendingUntilItIsSent(t *testing.T) {
	q := NewQueue(1, 10)
	w := deletion(0, "a")
	q.Add(w)
	for _, afterTake := range []func(){
		func() { q.Done(w, false) },
		func() { q.Add(w); q.Done(w, true) }, // written again while its replay was under way
	} {
		require.Len(t, q.Take(10, allUp), 1)
		require.True(t, q.Pending(0))
		afterTake()
	}
	require.Len(t, q.Take(10, allUp), 1)
	q.Done(w, true)
	assert.False(t, q.Pending(0))
	assert.Zero(t, q.Len())
}

func TestOverflowBecomesOneClear(t *testing.T) {
	for name, test := range map[string]struct{ limit, padding int }{"count": {10, 0}, "bytes": {1000, 1 << 20}} {
		q, overflows := NewQueue(2, test.limit), 0
		q.Add(deletion(1, "kept"))
		for i := range 50 {
			if q.Add(deletion(0, strconv.Itoa(i)+strings.Repeat("x", test.padding))) {
				overflows++
			}
		}
		assert.Equal(t, 1, overflows, name)
		assert.Equal(t, []versioning.Write{{Op: versioning.OpClear}, deletion(1, "kept")}, q.Take(10, allUp), name)
	}
}
