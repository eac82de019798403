package write

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/scope"
	"github.com/tiercache/tiercache/versioning"
)

// Transact runs fn as a transaction, and returns its error. A write inside it
// only marks what it concerns. However fn ends, all of that is then invalidated.
func Transact(ctx context.Context, fn func(context.Context) error) (err error) {
	inner, tx := beginTransaction(ctx)
	failed := true // this stands if fn panics
	defer func() { tx.end(ctx, failed) }()
	err = fn(inner)
	failed = err != nil
	return err
}

// A transaction is one Transact call, or the function of one Update. It may be
// used from many goroutines, and after it has ended.
type transaction struct {
	parent *transaction // the one that it is nested in, or nil
	family *family
	// explicit means that it is, or is inside, a Transact call. A write in the
	// function of a lone Update never fails for want of Redis.
	explicit bool

	// Guarded by family.mu.
	ended  bool
	caches []*pending // in the order of their first writes
}

// A family is an outermost transaction and all that are nested in it.
type family struct {
	updated   written     // the key of the Update whose function is the outermost, if one is
	readOther atomic.Bool // they have read another key than that

	mu      sync.Mutex
	open    int
	written map[written]struct{} // nil while none of them is open
}

// written is a key, a tag or a Clear. Its cache goes by name, since the caches
// of one name are one cache even where a process has several handles on it.
type written struct {
	cache string
	op    versioning.Op
	name  string
}

func (f *family) noteLocked(w written) {
	if f.written == nil {
		f.written = map[written]struct{}{}
	}
	f.written[w] = struct{}{}
}

// pending is a transaction's marks in one cache. It keeps that cache's Close waiting.
type pending struct {
	writer  *Writer
	marks   []*mark // in the order of the writes
	byWrite map[versioning.Write]*mark
}

func transactionOf(ctx context.Context) *transaction {
	tx, _ := scope.From(ctx).Transaction().(*transaction)
	return tx
}

// beginTransaction returns the transaction of a Transact call, and its context.
// The caller must end it.
func beginTransaction(ctx context.Context) (context.Context, *transaction) {
	tx := &transaction{parent: transactionOf(ctx), explicit: true}
	if tx.parent != nil {
		tx.family = tx.parent.family
	} else {
		tx.family = &family{}
	}
	tx.family.mu.Lock()
	defer tx.family.mu.Unlock()
	tx.family.open++
	return scope.WithTransaction(ctx, tx), tx
}

// beginChange is beginTransaction for the function of an Update that is in no
// transaction. The Update itself marks and writes its key.
func beginChange(ctx context.Context, cache, key string) (context.Context, *transaction) {
	f := &family{updated: written{cache, versioning.OpDelete, key}, open: 1}
	f.noteLocked(f.updated)
	tx := &transaction{family: f}
	return scope.WithTransaction(ctx, tx), tx
}

// Wrote implements [scope.Transaction].
func (tx *transaction) Wrote(cache, key string, tags []string) bool {
	tx.family.mu.Lock()
	defer tx.family.mu.Unlock()
	wrote := func(op versioning.Op, name string) bool {
		_, ok := tx.family.written[written{cache, op, name}]
		return ok
	}
	return wrote(versioning.OpDelete, key) || wrote(versioning.OpClear, "") ||
		slices.ContainsFunc(tags, func(tag string) bool { return wrote(versioning.OpTag, tag) })
}

// NoteRead implements [scope.Transaction].
func (tx *transaction) NoteRead(cache, key string) {
	if tx.family.updated != (written{cache, versioning.OpDelete, key}) {
		tx.family.readOther.Store(true)
	}
}

// nearestOpenLocked returns tx or the nearest transaction around it that has not ended, or nil.
func (tx *transaction) nearestOpenLocked() *transaction {
	for tx != nil && tx.ended {
		tx = tx.parent
	}
	return tx
}

// pendingLocked returns the transaction's marks in a cache. The caller must be
// one of that cache's tasks.
func (tx *transaction) pendingLocked(w *Writer) *pending {
	for _, p := range tx.caches {
		if p.writer == w {
			return p
		}
	}
	w.Tasks.Extend()
	tx.caches = append(tx.caches, &pending{writer: w, byWrite: map[versioning.Write]*mark{}})
	return tx.caches[len(tx.caches)-1]
}

// mark makes writes a part of the transaction, and marks them in Redis. It does
// nothing, and returns false, if tx is nil or no transaction is open any longer.
// A mark that Redis does not take now is placed when Redis is back.
func (tx *transaction) mark(ctx context.Context, w *Writer, writes []versioning.Write) (open bool, err error) {
	if tx == nil {
		return false, nil
	}
	marks, open := tx.add(w, writes)
	if !open {
		return false, nil
	}
	scope.From(ctx).Memo().Clear()
	sent := w.place(ctx, marks, w.Config.MarkLife())
	cause := firstFailure(sent)
	for i := range sent {
		sent[i].Err = nil // there is nothing to defer, since the end writes again
	}
	w.State.Wrote(sent)
	if cause != nil && tx.explicit && w.Config.Consistency.RequireRedis {
		return true, fmt.Errorf("%w: %w", errs.ErrUnavailable, cause)
	}
	return true, nil
}

// add records writes, and returns those of their marks that Redis may not hold yet.
func (tx *transaction) add(w *Writer, writes []versioning.Write) (unplaced []*mark, open bool) {
	f := tx.family
	f.mu.Lock()
	defer f.mu.Unlock()
	if tx = tx.nearestOpenLocked(); tx == nil {
		return nil, false
	}
	p := tx.pendingLocked(w)
	had := len(p.marks)
	for _, write := range writes {
		m := p.byWrite[write]
		if m == nil {
			m = newMark(write)
			p.marks, p.byWrite[write] = append(p.marks, m), m
			f.noteLocked(written{w.Config.Name, write.Op, write.Name})
		}
		if !w.marks.isPlaced(m) {
			unplaced = append(unplaced, m)
		}
	}
	w.openMarks(p.marks[had:])
	return unplaced, true
}

// end ends the transaction. Its writes pass to the one around it if that is
// still open, and otherwise take effect now, cache by cache.
func (tx *transaction) end(ctx context.Context, failed bool) {
	for _, p := range tx.close(failed) {
		p.writer.finishMarks(ctx, p.marks)
		p.writer.Tasks.End()
	}
}

// close marks the transaction as ended, and returns the marks that are the caller's to finish.
func (tx *transaction) close(failed bool) []*pending {
	f := tx.family
	f.mu.Lock()
	defer f.mu.Unlock()
	caches := tx.caches
	tx.ended, tx.caches = true, nil
	if f.open--; f.open == 0 {
		f.written = nil
	}
	for _, p := range caches {
		for _, m := range p.marks {
			m.inDoubt = m.inDoubt || failed
		}
	}
	outer := tx.nearestOpenLocked()
	if outer == nil {
		return caches
	}
	for _, p := range caches {
		into := outer.pendingLocked(p.writer)
		into.marks = append(into.marks, p.marks...)
		p.writer.Tasks.End()
	}
	return nil
}

// finishMarks makes the writes of a transaction that has ended, and removes its
// marks. If it failed, nobody can tell a rollback from a commit whose answer was
// lost and which may still arrive, so those marks stay until they expire.
func (w *Writer) finishMarks(ctx context.Context, marks []*mark) {
	var known, inDoubt []*mark
	for _, m := range marks {
		if m.inDoubt {
			inDoubt = append(inDoubt, m)
		} else {
			known = append(known, m)
		}
	}
	finish := func(marks []*mark, life time.Duration) {
		w.closeMarks(marks, life)
		sent := w.place(ctx, marks, life)
		w.linger(sent, life)
		_ = w.conclude(sent, w.State.Wrote(sent)) // a deferral is reported, and Transact returns only fn's error
	}
	finish(inDoubt, w.Config.MarkLife())
	finish(known, 0)
}
