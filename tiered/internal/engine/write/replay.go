package write

import (
	"fmt"
	"slices"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/versioning"
)

// replayBatch is how many deferred writes go in one round trip.
const replayBatch = 1024

// Replay keeps the node's marks in Redis, and sends deferred writes whenever
// Redis may be back, until Close.
func (w *Writer) Replay() {
	renew := time.NewTicker(w.renewEvery())
	defer renew.Stop()
	for {
		select {
		case <-w.Tasks.Context().Done():
			return
		case <-w.Wake.Replay:
		case <-renew.C:
		}
		w.keepMarks()
		if w.replayBatch() {
			w.Wake.Replay.Send() // there may be more
			if w.State.Deferred() == 0 {
				w.Wake.Heartbeat.Send() // other nodes may be waiting to hear so
			}
		}
	}
}

// Unsent returns the partitions for which Redis lacks a write or a mark of this node's.
func (w *Writer) Unsent() map[int]bool {
	partitions := w.partitionsLackingMarks()
	if w.State.Deferred() > 0 {
		for p := range w.State.Partitions() {
			partitions[p] = partitions[p] || w.State.HasDeferred(p)
		}
	}
	return partitions
}

// replayBatch sends some deferred writes, and reports whether any arrived.
func (w *Writer) replayBatch() bool {
	writes := w.State.BeginReplay(replayBatch)
	if len(writes) == 0 {
		return false
	}
	arrived, overflows := w.State.Replayed(sentAs(writes, w.Store.Write(writes)))
	w.Report.Overflowed(overflows)
	w.Report.Replayed(arrived)
	return arrived > 0
}

// Flush is the last attempt to send deferred writes, once the cache is closed.
// Its error counts the writes that are left.
func (w *Writer) Flush() error {
	w.flushed.Store(true)

	// Redis may be back unnoticed, and only a heartbeat lets writes resume.
	_, lacking := w.unfinishedMarks()
	var beats []remote.Beat
	for p := range w.State.Partitions() {
		if (w.State.HasDeferred(p) || slices.Contains(lacking, p)) && !w.Store.Writable(p) {
			beats = append(beats, remote.Beat{Partition: p})
		}
	}
	w.Store.Beat(beats)
	for _, b := range beats {
		if b.Orphaned {
			w.State.Defer(versioning.Write{Partition: b.Partition, Op: versioning.OpClear})
		}
	}
	w.keepMarks()
	for more := true; more; {
		more = w.replayBatch()
	}

	open, lacking := w.unfinishedMarks()
	left := open + max(w.State.Deferred(), len(lacking)) // a write may lack both
	if left == 0 {
		return nil
	}
	err := fmt.Errorf("%w: %d left unsent at Close; other nodes may serve the old values until their TTL", errs.ErrDeferred, left)
	w.Report.Lost(err)
	return err
}
