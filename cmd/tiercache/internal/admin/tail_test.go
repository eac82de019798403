package admin

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/versioning"
)

// twoPartitions returns a tail whose partitions stand at seq 1 of epoch 5, and the kinds of event that it emits.
func twoPartitions() (*tail, *[]string) {
	kinds := new([]string)
	t := &tail{emit: func(e Event) { *kinds = append(*kinds, e.Kind) }, partitions: map[int]*progress{}, bulk: map[bulkWrite]*echo{}}
	t.polled(0, versioning.Position{Epoch: 5, Seq: 1})
	t.polled(1, versioning.Position{Epoch: 5, Seq: 1})
	return t, kinds
}

func message(op versioning.Op, slot int, epoch, seq uint64) invalidation.Message {
	return invalidation.Message{Op: op, Slot: slot, At: versioning.Position{Epoch: epoch, Seq: seq}}
}

func TestEachClearIsShownOnceThoughOnePartitionRunsAhead(t *testing.T) {
	tail, kinds := twoPartitions()
	for _, slot := range []int{0, 1} {
		tail.heard(message(versioning.OpClear, slot, 5, 2))
		tail.heard(message(versioning.OpClear, slot, 5, 3))
	}
	assert.Equal(t, []string{"clear", "clear"}, *kinds)
}

func TestUnheardWritesAreCountedOnce(t *testing.T) {
	tail, kinds := twoPartitions()
	tail.heard(message(versioning.OpDelete, 0, 5, 4))
	tail.polled(0, versioning.Position{Epoch: 5, Seq: 4})
	assert.False(t, tail.review())
	tail.polled(1, versioning.Position{Epoch: 5, Seq: 2})
	assert.True(t, tail.review())
	assert.False(t, tail.review())
	assert.Equal(t, []string{Missed, "delete", Missed}, *kinds)
}

func TestAnotherDatabasesWritesAreLeftOut(t *testing.T) {
	tail, kinds := twoPartitions()
	other := message(versioning.OpDelete, 0, 9, 2)
	assert.True(t, tail.isNews(other))
	tail.heard(other)
	assert.False(t, tail.isNews(other))
	assert.Empty(t, *kinds)
}
