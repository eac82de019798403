package write

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/values"
	"github.com/tiercache/tiercache/versioning"
)

// A Change writes the database, and returns the row as committed, or nil if it
// does not know it.
type Change func(context.Context) (state.Value, error)

// Update runs change between two writes to a key, and returns its error. The
// first write leaves a mark, so that whatever is loaded meanwhile is cached only
// briefly, even if this process dies after the commit.
func (w *Writer) Update(ctx context.Context, k state.Key, op versioning.Op, change Change) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if !w.Tasks.Begin() {
		return errs.ErrClosed
	}
	defer w.Tasks.End()
	changeCtx, cancel := context.WithTimeout(ctx, w.Config.Consistency.UpdateTimeout)
	defer cancel()
	if transactionOf(ctx) != nil {
		return w.updateInTransaction(changeCtx, k, change)
	}

	// Change may open a database transaction and use caches inside it.
	changeCtx, tx := beginChange(changeCtx, w.Config.Name, k.Name)
	failed := true // this and the doubt stand if change panics
	defer func() { tx.end(ctx, failed) }()

	u, err := w.begin(ctx, k, op, w.Config.Consistency.RequireRedis)
	if err != nil {
		return err
	}
	// The second write is made however change ends. If it has to be deferred,
	// that is reported and not returned, so that nobody repeats the change.
	var written, committed state.Value
	doubt := w.doubt(true)
	defer func() {
		_ = w.end(ctx, u, w.rowOf(&k, committed), doubt)
		_ = w.invalidateKeysOf(ctx, written)
	}()

	v, err := change(changeCtx)
	if failed = err != nil; failed {
		doubt = w.doubt(changeCtx.Err() != nil || isCutShort(err))
		return err
	}
	// A value that may be built from other cached values is left to the loader,
	// which knows how fresh those are and how long they live.
	if written, doubt = v, (remote.Doubt{}); !tx.family.readOther.Load() {
		committed = v
	}
	return nil
}

// updateInTransaction stores nothing, since the row that change returns may yet be rolled back.
func (w *Writer) updateInTransaction(ctx context.Context, k state.Key, change Change) error {
	return Transact(ctx, func(ctx context.Context) error {
		if err := w.invalidate(ctx, []versioning.Write{k.Write(versioning.OpDelete)}); err != nil {
			return err
		}
		v, err := change(ctx)
		if err == nil {
			_ = w.invalidateKeysOf(ctx, v) // marks that Redis misses now are placed later
		}
		return err
	})
}

// Set is Update for a change that has been made already.
func (w *Writer) Set(ctx context.Context, k state.Key, v state.Value) error {
	if !w.Tasks.Begin() {
		return errs.ErrClosed
	}
	defer w.Tasks.End()
	err := w.set(ctx, k, v)
	return cmp.Or(err, w.invalidateKeysOf(ctx, v))
}

func (w *Writer) set(ctx context.Context, k state.Key, v state.Value) error {
	if transactionOf(ctx) != nil {
		return w.invalidate(ctx, []versioning.Write{k.Write(versioning.OpDelete)})
	}
	u := &update{mark: newMark(k.Write(versioning.OpUpdate)), flight: w.State.BeginUpdate(&k), began: w.State.Now()}
	row := w.rowOf(&k, v)
	if w.Store != nil {
		_, endSpan := w.Report.Span(ctx, report.EventRedisCall, "write", 1)
		stored, done := w.Store.Set(u.mark.Mark, row.Encoded, row.RemoteTTL())
		if endSpan(stored.Err); done {
			return w.install(u, row, stored, u.began, remote.Doubt{})
		}
		u.first = remote.Written{Err: stored.Err, At: stored.At}
	}
	w.open(u)
	return w.end(ctx, u, row, remote.Doubt{})
}

// rowOf prepares a committed value, which may be nil, for both tiers.
func (w *Writer) rowOf(k *state.Key, v state.Value) values.Row {
	if v == nil {
		return values.Row{}
	}
	return w.Values.Written(k, v)
}

// doubt says for how long the database may still commit after a failure. A
// driver that stops waiting leaves its statement running, perhaps behind a lock.
// Other errors get a short allowance.
func (w *Writer) doubt(cutShort bool) remote.Doubt {
	if cutShort {
		return remote.Doubt{For: w.Config.MarkLife(), Likely: true}
	}
	return remote.Doubt{For: w.Config.MaxStaleness + w.Config.Consistency.ReplicaLag}
}

// isCutShort reports whether an error means that the driver stopped waiting for the database.
func isCutShort(err error) bool {
	_, network := errors.AsType[net.Error](err) // context.DeadlineExceeded is one
	return network || errors.Is(err, context.Canceled) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// An update is a change between its two writes.
type update struct {
	mark   *mark
	first  remote.Written
	flight *state.Flight
	began  versioning.Instant
}

// begin makes the first write. Unless it fails, the caller must call end.
func (w *Writer) begin(ctx context.Context, k state.Key, op versioning.Op, requireRedis bool) (*update, error) {
	u := &update{mark: newMark(k.Write(op))}
	if w.Store != nil {
		_, endSpan := w.Report.Span(ctx, report.EventRedisCall, "write", 1)
		u.first = w.Store.Begin(u.mark.Mark)
		endSpan(u.first.Err)
		if u.first.Err != nil && requireRedis {
			return nil, fmt.Errorf("%w: %w", errs.ErrUnavailable, u.first.Err)
		}
	}
	u.flight = w.State.BeginUpdate(&k)
	u.began = w.State.Now()
	w.open(u)
	return u, nil
}

// open keeps an update's mark, from its first write until end.
func (w *Writer) open(u *update) {
	w.openMarks([]*mark{u.mark})
	w.marks.placed(u.mark, u.first.At.Epoch, u.began)
}

// end makes the second write.
func (w *Writer) end(ctx context.Context, u *update, row values.Row, doubt remote.Doubt) error {
	w.closeMarks([]*mark{u.mark}, doubt.For)

	var stored remote.Stored
	sentAt := w.State.Now()
	if w.Store != nil {
		_, endSpan := w.Report.Span(ctx, report.EventRedisCall, "write", 1)
		stored = w.Store.End(u.mark.Mark, u.first.At, doubt, row.Encoded, row.RemoteTTL())
		endSpan(stored.Err)
	}
	return w.install(u, row, stored, sentAt, doubt)
}

// install applies an update's last write, and caches the value if it is surely the database's last.
func (w *Writer) install(u *update, row values.Row, stored remote.Stored, sentAt versioning.Instant, doubt remote.Doubt) error {
	// Where Redis answered, it has judged whether another write overlapped this
	// one. Elsewhere the flight judges, from this node's writes alone.
	var e *state.Entry
	if answered := stored.At != (versioning.Position{}); row.Life > 0 && (stored.Version != 0 || !answered) {
		e = w.Values.StoredEntry(&u.flight.Key, row, stored, u.began, sentAt)
	}
	sent := state.Sent{Write: u.mark.write, At: stored.At, Err: stored.Err}
	w.linger([]state.Sent{sent}, doubt.For)
	return w.conclude([]state.Sent{sent}, w.State.EndUpdate(u.flight, sent, e))
}
