package write

import (
	"context"
	"sync"
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/versioning"
)

// A mark tells other nodes that a change in the database may be under way. It is
// open while its Update or transaction runs, and is renewed meanwhile. If the
// change fails but may yet commit, the mark lingers for a fixed time.
type mark struct {
	remote.Mark
	write versioning.Write
	// inDoubt means that the mark's transaction has failed. It is guarded by the
	// transaction's lock until the transaction hands the mark over.
	inDoubt bool

	// Guarded by markSet.mu.
	epoch    uint64 // in which Redis last took it, or zero
	placedAt versioning.Instant
	until    versioning.Instant // when a lingering mark ends
}

func newMark(w versioning.Write) *mark {
	return &mark{Mark: remote.NewMark(w), write: w, placedAt: versioning.Never}
}

// A markSet is the marks that Redis should hold for this node.
type markSet struct {
	mu        sync.Mutex
	open      map[*mark]struct{}
	lingering map[versioning.Write]*mark
}

// placed records what became of an attempt to place a mark, where an epoch of zero is a failure.
func (s *markSet) placed(m *mark, epoch uint64, sentAt versioning.Instant) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m.epoch, m.placedAt = epoch, sentAt
}

func (s *markSet) isPlaced(m *mark) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return m.epoch != 0
}

// openMarks has marks renewed and restored, until closeMarks.
func (w *Writer) openMarks(marks []*mark) {
	s := &w.marks
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open = map[*mark]struct{}{}
	}
	for _, m := range marks {
		s.open[m] = struct{}{}
		w.State.MarkOpened(m.write)
	}
}

// closeMarks undoes openMarks, for a change that may still commit within doubt from now.
func (w *Writer) closeMarks(marks []*mark, doubt time.Duration) {
	s := &w.marks
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range marks {
		delete(s.open, m)
		w.State.MarkClosed(m.write, doubt)
	}
}

// linger remembers that writes left marks which last for life, so that these can
// be placed if Redis missed them or loses them. Past Remote.MaxDeferred, the
// marks that Redis missed become one on their whole partition.
func (w *Writer) linger(sent []state.Sent, life time.Duration) {
	if life <= 0 || w.Store == nil {
		return
	}
	s, until := &w.marks, w.State.Now()+life
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lingering == nil {
		s.lingering = map[versioning.Write]*mark{}
	}
	for _, one := range sent {
		write := one.Write
		if s.lingering[write] == nil && len(s.lingering) >= w.Config.Remote.MaxDeferred {
			if one.Err == nil {
				continue
			}
			write = versioning.Write{Partition: write.Partition, Op: versioning.OpClear}
		}
		// An earlier mark is replaced and not extended, since it may be on its way
		// to Redis with its old life.
		m := newMark(write)
		m.epoch, m.until = one.At.Epoch, until
		if earlier := s.lingering[write]; earlier != nil {
			m.epoch, m.until = min(m.epoch, earlier.epoch), max(m.until, earlier.until)
		}
		s.lingering[write] = m
	}
}

// place makes the marks' writes, and has each mark last for life, or removes it if that is zero.
func (w *Writer) place(ctx context.Context, marks []*mark, life time.Duration) []state.Sent {
	writes, inRedis := make([]versioning.Write, len(marks)), make([]remote.Mark, len(marks))
	for i, m := range marks {
		writes[i], inRedis[i] = m.write, m.Mark
	}
	sentAt := w.State.Now()
	sent := w.send(ctx, writes, func() []remote.Written { return w.Store.WriteMarked(inRedis, life) })
	for i, m := range marks {
		w.marks.placed(m, sent[i].At.Epoch, sentAt)
	}
	return sent
}

// renewEvery is how old an open mark is when it is renewed. The check for that
// comes as often, so half of the mark's life is always left.
func (w *Writer) renewEvery() time.Duration {
	return (w.Config.Consistency.UpdateTimeout + config.Grace) / 4
}

// keepMarks renews the open marks that are due, and places those that Redis
// lacks because of an outage or a loss of history.
func (w *Writer) keepMarks() {
	open, lingering, life := w.dueMarks()
	w.place(context.Background(), open, w.Config.MarkLife())
	w.place(context.Background(), lingering, life)
}

// dueMarks returns the marks for keepMarks, and the life that covers all of the
// lingering ones. It also forgets the lingering marks that have ended.
func (w *Writer) dueMarks() (open, lingering []*mark, life time.Duration) {
	s, now := &w.marks, w.State.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	for m := range s.open {
		tried := m.placedAt != versioning.Never // if not, its writer is about to
		if tried && w.Store.Writable(m.write.Partition) && (w.lacksLocked(m) || now-m.placedAt >= w.renewEvery()) {
			open = append(open, m)
		}
	}
	for write, m := range s.lingering {
		switch lacks := w.lacksLocked(m); {
		case now >= m.until:
			if delete(s.lingering, write); lacks {
				w.State.Defer(write) // the commit, if there was one, is past, and a plain write covers it
			}
		case lacks && w.Store.Writable(write.Partition):
			lingering, life = append(lingering, m), max(life, m.until-now)
		}
	}
	return open, lingering, life
}

// lacksLocked reports whether Redis missed a mark, or has lost history since it took it.
func (w *Writer) lacksLocked(m *mark) bool {
	return m.epoch == 0 || m.epoch < w.State.Epoch(m.write.Partition)
}

// partitionsLackingMarks returns the partitions of the marks that Redis has missed or lost.
func (w *Writer) partitionsLackingMarks() map[int]bool {
	s, partitions := &w.marks, map[int]bool{}
	s.mu.Lock()
	defer s.mu.Unlock()
	for m := range s.open {
		if m.placedAt != versioning.Never && w.lacksLocked(m) {
			partitions[m.write.Partition] = true
		}
	}
	for write, m := range s.lingering {
		if w.lacksLocked(m) {
			partitions[write.Partition] = true
		}
	}
	return partitions
}

// unfinishedMarks counts the open marks, and returns the partitions of the
// lingering marks that Redis lacks, once for each mark.
func (w *Writer) unfinishedMarks() (open int, lacking []int) {
	s := &w.marks
	s.mu.Lock()
	defer s.mu.Unlock()
	for write, m := range s.lingering {
		if w.lacksLocked(m) {
			lacking = append(lacking, write.Partition)
		}
	}
	return len(s.open), lacking
}
