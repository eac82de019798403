// Package write is the path of every write: it tells Redis, or else defers the
// write until Redis is back, and then applies it to this node.
//
// Writer.invalidate shows a write that follows its commit, [Writer.Update] one
// that surrounds it, and [Transact] any number that surround one commit.
package write

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/tasks"
	"github.com/tiercache/tiercache/tiered/internal/engine/values"
	"github.com/tiercache/tiercache/versioning"
)

// A Writer writes one cache. It is safe for concurrent use.
type Writer struct {
	Config *config.Config
	State  *state.State
	Store  *remote.Store // nil without Redis
	Values *values.Preparer
	Report *report.Reporter
	Tasks  *tasks.Group
	Wake   tasks.Wakeups
	// Dependents returns the cache's indexes and lists.
	Dependents func() []Dependent

	marks   markSet
	flushed atomic.Bool // Close has begun its last attempt to send deferred writes
}

// InvalidateKeys voids the named keys. A name that is too long does not stop the others.
func (w *Writer) InvalidateKeys(ctx context.Context, names []string) error {
	var refused error
	writes := make([]versioning.Write, 0, len(names))
	for _, name := range names {
		if err := errs.CheckLength("key", name); err != nil {
			refused = cmp.Or(refused, err)
			continue
		}
		write := versioning.Write{Op: versioning.OpDelete, Name: name}
		if w.Store != nil {
			write.Partition = w.Store.Key(name).Partition
		}
		writes = append(writes, write)
	}
	return errs.Both(w.invalidate(ctx, writes), refused)
}

// InvalidateTags voids the values that have any of the tags.
func (w *Writer) InvalidateTags(ctx context.Context, tags []string) error {
	if w.Config.Values.Tags == nil && len(tags) > 0 {
		w.Report.NoTags(tags[0]) // it may be meant for nodes of this cache that do have tags
	}
	var refused error
	var writes []versioning.Write
	for _, tag := range tags {
		if err := errs.CheckLength("tag", tag); err != nil {
			refused = cmp.Or(refused, err)
		} else {
			writes = append(writes, w.everywhere(versioning.OpTag, tag)...)
		}
	}
	return errs.Both(w.invalidate(ctx, writes), refused)
}

// Clear voids every value, and those of the dependents.
func (w *Writer) Clear(ctx context.Context) error {
	if !w.Tasks.Begin() {
		return errs.ErrClosed
	}
	defer w.Tasks.End()
	err := w.invalidate(ctx, w.everywhere(versioning.OpClear, ""))
	return cmp.Or(err, w.eachDependent(func(d Dependent) error { return d.Writer.Clear(ctx) }))
}

// everywhere returns a tag's write, or a Clear, for each partition.
func (w *Writer) everywhere(op versioning.Op, name string) []versioning.Write {
	writes := make([]versioning.Write, w.State.Partitions())
	for p := range writes {
		writes[p] = versioning.Write{Partition: p, Op: op, Name: name}
	}
	return writes
}

// invalidate makes writes that store no value. It goes through even if ctx has ended.
func (w *Writer) invalidate(ctx context.Context, writes []versioning.Write) error {
	if !w.Tasks.Begin() {
		return errs.ErrClosed
	}
	defer w.Tasks.End()
	if open, err := transactionOf(ctx).mark(ctx, w, writes); open {
		return err // the end of the transaction makes the writes
	}
	sent := w.send(ctx, writes, func() []remote.Written { return w.Store.Write(writes) })
	return w.conclude(sent, w.State.Wrote(sent))
}

// send makes one call to Redis for writes, if the cache has a Redis, and returns what became of them.
func (w *Writer) send(ctx context.Context, writes []versioning.Write, call func() []remote.Written) []state.Sent {
	if w.Store == nil || len(writes) == 0 {
		return sentAs(writes, make([]remote.Written, len(writes)))
	}
	_, endSpan := w.Report.Span(ctx, report.EventRedisCall, "write", len(writes))
	sent := sentAs(writes, call())
	endSpan(deferral(sent))
	return sent
}

// firstFailure returns the error of the first write that Redis did not take, or nil.
func firstFailure(sent []state.Sent) error {
	for _, s := range sent {
		if s.Err != nil {
			return s.Err
		}
	}
	return nil
}

// deferral returns the error for writes that had to be deferred, or nil if none was.
func deferral(sent []state.Sent) error {
	if cause := firstFailure(sent); cause != nil {
		return fmt.Errorf("%w: %w", errs.ErrDeferred, cause)
	}
	return nil
}

func sentAs(writes []versioning.Write, results []remote.Written) []state.Sent {
	sent := make([]state.Sent, len(writes))
	for i, write := range writes {
		sent[i] = state.Sent{Write: write, At: results[i].At, Err: results[i].Err}
	}
	return sent
}

// conclude reports writes that the state has applied. If any was deferred, it
// sees to the replay and returns an error.
func (w *Writer) conclude(sent []state.Sent, overflows int) error {
	w.Report.Counts.Writes.Add(uint64(len(sent)))
	w.Report.Overflowed(overflows)
	for _, s := range sent {
		if s.Err != nil {
			w.Report.Deferred(s.Write, s.Err)
		}
	}
	err := deferral(sent)
	if err != nil && w.flushed.Load() { // the cache is closed, and nobody else is left to replay
		return w.Flush()
	} else if err != nil {
		w.Wake.Replay.Send()
	}
	return err
}
