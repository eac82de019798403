package follow

import (
	"context"
	"fmt"
	"sync"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
)

// A batch is the commits that have been read and wait to be applied.
type batch struct {
	changes
	commits    []dblog.Commit // those with changes
	offset     uint64         // of the last commit of any kind
	checkpoint string         // the last that any had
}

// A batch takes no more commits once it has this many, or this weight of keys, or
// maxBytes. Reading then waits, which bounds the memory for a backlog.
const fullBatch = 4096

func (b *batch) full() bool {
	return len(b.commits) >= fullBatch || b.weight >= fullBatch || b.bytes >= maxBytes
}

// A sink gathers each transaction's changes, and adds them to a batch at its commit.
// While one batch is being applied the next one fills, so batches grow with the load.
type sink struct {
	ctx     context.Context
	mapping *mapping
	report  *reporter

	// Only the reading goroutine uses these.
	open   changes // of the transaction that is being read
	packed []byte

	filled, emptied tasks.Signal
	mu              sync.Mutex
	next            *batch // nil if no commit waits
}

func newSink(ctx context.Context, m *mapping, report *reporter) *sink {
	return &sink{ctx: ctx, mapping: m, report: report, filled: tasks.NewSignal(), emptied: tasks.NewSignal()}
}

func (s *sink) Row(table int, values []dblog.Value) {
	s.report.rows.Add(1)
	for _, r := range s.mapping.byTable[table] {
		if _, cleared := s.open.cleared[r.target]; !cleared {
			s.applyRule(r, values)
		}
	}
}

func (s *sink) applyRule(r *rule, values []dblog.Value) {
	if r.action == clearAll {
		s.open.clear(r.target, "")
		return
	}
	s.packed = s.packed[:0]
	for i, place := range r.places {
		if values[place].State == dblog.Missing {
			s.open.clear(r.target, fmt.Sprintf("the log does not give column %q of a changed row of %q", r.columns[i], r.table))
			return
		}
		s.packed = appendColumn(s.packed, values[place])
	}
	s.open.add(r, string(s.packed))
	s.open.limit(r)
}

func (s *sink) Unknown(table int, reason string) {
	for i, rules := range s.mapping.byTable {
		if i == table || table == dblog.AllTables {
			for _, r := range rules {
				s.open.clear(r.target, fmt.Sprintf("any row of %q may have changed: %s", r.table, reason))
			}
		}
	}
}

func (s *sink) Commit(c dblog.Commit) error {
	for !s.addToBatch(c) {
		select {
		case <-s.emptied:
		case <-s.ctx.Done():
			return s.ctx.Err()
		}
	}
	s.filled.Send()
	return s.ctx.Err()
}

// addToBatch reports whether there was room.
func (s *sink) addToBatch(c dblog.Commit) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = new(batch)
	}
	b := s.next
	if !s.open.empty() {
		if b.full() {
			return false
		}
		b.take(&s.open)
		b.commits = append(b.commits, c)
		s.report.transactions.Add(1)
	}
	if b.offset = c.Offset; c.Checkpoint != "" {
		b.checkpoint = c.Checkpoint
	}
	return true
}

// await returns the next batch, or nil once the context has ended.
func (s *sink) await() *batch {
	for {
		select {
		case <-s.filled:
		case <-s.ctx.Done():
			return nil
		}
		s.mu.Lock()
		b := s.next
		s.next = nil
		s.mu.Unlock()
		if b != nil {
			s.emptied.Send()
			return b
		}
	}
}
