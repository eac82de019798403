package secondary

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A lookup is one key of an index on its way to its row.
type lookup struct {
	key, id state.Key
	ids     read.Answer
	row     read.Answer // in the end, the caller's answer

	stray    stray // the last one seen
	times    int   // how often in a row
	reloadID bool  // what to reload next: the id, or else the row
}

// Find returns the row of each key of an index.
func (r *Reader) Find(ctx context.Context, keys []state.Key) []read.Answer {
	all := make([]*lookup, len(keys))
	for i := range keys {
		all[i] = &lookup{key: keys[i]}
	}
	r.readIDs(ctx, all, read.Reload{})
	r.mend(ctx, slices.Clone(all))
	answers := make([]read.Answer, len(keys))
	for i, l := range all {
		answers[i] = l.row
	}
	return answers
}

// Mend is Find for one key, whose id and row the caller has read and found wanting.
func (r *Reader) Mend(ctx context.Context, key state.Key, ids, row read.Answer) read.Answer {
	l := &lookup{key: key, id: r.ID(ids.Value, 0), ids: ids, row: row}
	r.mend(ctx, []*lookup{l})
	return l.row
}

// mend reloads until each lookup has its answer.
func (r *Reader) mend(ctx context.Context, open []*lookup) {
	for reloads := 0; ; reloads++ {
		if open = slices.DeleteFunc(open, func(l *lookup) bool { return r.judge(l, reloads) }); len(open) == 0 {
			return
		}
		var loaded loadTimes
		var oldIDs, oldRows []*lookup
		for _, l := range open {
			if loaded.add(r, &l.ids, &l.row); l.reloadID {
				oldIDs = append(oldIDs, l)
			} else {
				oldRows = append(oldRows, l)
			}
		}
		r.readIDs(ctx, oldIDs, loaded.reload(reloads))
		r.readRows(ctx, oldRows, loaded.reload(reloads))
	}
}

// judge reports whether a lookup has its answer. If not, it chooses what to reload.
func (r *Reader) judge(l *lookup, reloads int) bool {
	if l.ids.Value == nil {
		l.row = read.Answer{Err: l.ids.Err}
		return true
	}
	s, strayed := r.strayOf(&l.key, &l.id, &l.row)
	if !strayed {
		l.row.Err = cmp.Or(l.row.Err, l.ids.Err) // the id may be stale
		return true
	}
	if l.reloadID = !l.reloadID; s != l.stray {
		var loaded loadTimes
		loaded.add(r, &l.ids, &l.row)
		l.stray, l.times, l.reloadID = s, 0, loaded.idsAreOlder()
	}
	l.times++

	var err error
	switch failure := cmp.Or(errs.StaleCause(l.ids.Err), errs.StaleCause(l.row.Err)); {
	case failure != nil:
		err = failure
	case r.isLasting(s, l.times):
		if err = r.Rows.ErrNotFound; !s.missing {
			err = r.mismatch(s)
		}
	case reloads == maxReloads:
		err = fmt.Errorf("%w: in %s, the row of %s changed each time that it was read", errs.ErrMismatch, r.IDs.Config.Name, errs.Quote(s.key))
	default:
		return false
	}
	l.row = read.Answer{Err: err}
	return true
}

// readIDs reads each lookup's id, and then its row unless it has that already.
func (r *Reader) readIDs(ctx context.Context, lookups []*lookup, reload read.Reload) {
	keys := make([]state.Key, len(lookups))
	for i, l := range lookups {
		keys[i] = l.key
	}
	var changed []*lookup
	for i, ids := range r.IDs.GetEach(ctx, keys, reload) {
		l := lookups[i]
		if l.ids = ids; ids.Value == nil {
			continue
		}
		if id := r.ID(ids.Value, 0); l.row.Entry == nil || id.Name != l.id.Name {
			l.id, changed = id, append(changed, l)
		}
	}
	r.readRows(ctx, changed, read.Reload{})
}

func (r *Reader) readRows(ctx context.Context, lookups []*lookup, reload read.Reload) {
	ids := make([]state.Key, len(lookups))
	for i, l := range lookups {
		ids[i] = l.id
	}
	for i, row := range r.Rows.GetEach(ctx, ids, reload) {
		lookups[i].row = row
	}
}
