package write

import (
	"maps"
	"sync"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// A mark tells other nodes that a write to the database may be under way.
type mark struct {
	remote.Mark
	write versioning.Write
}

func newMark(w versioning.Write) *mark { return &mark{remote.NewMark(w), w} }

// openMarks are the marks that Redis should hold for this node.
type openMarks struct {
	mu     sync.Mutex
	epochs map[*mark]uint64 // the epoch in which Redis took each, or zero
}

func (o *openMarks) add(m *mark, epoch uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.epochs == nil {
		o.epochs = map[*mark]uint64{}
	}
	o.epochs[m] = epoch
}

// placed records that Redis took a mark again, unless the mark has ended meanwhile.
func (o *openMarks) placed(m *mark, epoch uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, open := o.epochs[m]; open {
		o.epochs[m] = epoch
	}
}

func (o *openMarks) remove(m *mark) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.epochs, m)
}

func (o *openMarks) all() map[*mark]uint64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	return maps.Clone(o.epochs)
}

// restoreMarks makes the marks that Redis lacks, because they were made during
// an outage or before a loss of history. Their writers may yet die after the commit.
func (w *Writer) restoreMarks() {
	for m, epoch := range w.marks.all() {
		if p := m.write.Partition; epoch < w.State.Epoch(p) && w.Store.Writable(p) {
			w.marks.placed(m, w.Store.Begin(m.Mark).At.Epoch)
		}
	}
}
