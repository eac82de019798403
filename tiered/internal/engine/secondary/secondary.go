// Package secondary reads indexes and lists. Each is a cache of ids under a
// secondary key, and takes its rows from the cache that it was made on.
//
// A writer names the key that a row joins, and need not name the one that it
// leaves. So every row is held against the key that led to it. One that is
// missing, or has another key, is a stray, and is never returned. Either the ids
// or the row is then outdated, so they are reloaded in turns, the older first.
package secondary

import (
	"fmt"
	"sync"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A Reader reads one index or list. It is safe for concurrent use.
type Reader struct {
	IDs, Rows *read.Reader
	// Count returns how many ids a value of IDs has, or why they were refused.
	Count func(ids state.Value) (int, error)
	// ID returns one of them, as a key of Rows.
	ID func(ids state.Value, i int) state.Key
	// Of returns the name of a row's secondary key.
	Of func(row state.Value) string

	mu sync.Mutex
	// lasting holds, until a time, the strays that reloads did not mend, so that
	// they do not cost every read its loads.
	lasting map[stray]time.Time
}

// A stray is a row, as one read saw it, that does not have the key which led to it.
type stray struct {
	key, id string
	missing bool
	of      string // the key that it has
	version uint64
}

const (
	// A stray is lasting once it has been seen this often with a reload in between.
	// A missing row needs a forced reload of each side. Another key is an error, and gets
	// more, since a row that moves to and fro can be caught on the wrong side twice.
	missingTimes, otherKeyTimes = 4, 6

	// maxReloads bounds the reloads of one read.
	maxReloads = 12

	maxLasting = 4096

	// rounding covers that Redis gives a value's age in whole milliseconds.
	rounding = 2 * time.Millisecond
)

// strayOf holds the answer for an id against a key. A failure is no stray, nor is a fallback.
func (r *Reader) strayOf(key, id *state.Key, row *read.Answer) (stray, bool) {
	if row.Entry == nil {
		return stray{}, false
	}
	s := stray{key: key.Name, id: id.Name, missing: row.Value == nil, version: row.Entry.Version}
	if !s.missing {
		s.of = r.Of(row.Value)
	}
	return s, s.missing || s.of != key.Name
}

// isLasting reports whether a stray is known to outlast reloads, by an earlier read
// or because this one has seen it so many times.
func (r *Reader) isLasting(s stray, times int) bool {
	needed, life := otherKeyTimes, r.Rows.Config.MaxStaleness
	if s.missing {
		needed, life = missingTimes, max(life, r.Rows.Config.NotFoundTTL)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if times < needed {
		return time.Now().Before(r.lasting[s])
	}
	if r.lasting == nil || len(r.lasting) == maxLasting {
		r.lasting = map[stray]time.Time{}
	}
	r.lasting[s] = time.Now().Add(life)
	return true
}

// mismatch reports a lasting stray that has another key, and returns its error.
func (r *Reader) mismatch(s stray) error {
	err := fmt.Errorf("%w: in %s, Load gives the id %s for %s, but Of gives %s for that row; if the database takes them for equal, Key must give both one name",
		errs.ErrMismatch, r.IDs.Config.Name, errs.Quote(s.id), errs.Quote(s.key), errs.Quote(s.of))
	r.IDs.Report.Mismatch(s.key, err)
	return err
}

// loadTimes are when the ids and the latest of some stray rows were loaded.
type loadTimes struct{ ids, row time.Time }

// add takes in the answers that led to a stray.
func (t *loadTimes) add(r *Reader, ids, row *read.Answer) {
	t.ids = later(t.ids, r.IDs.State.Time(ids.Entry.LoadedAt))
	t.row = later(t.row, r.Rows.State.Time(row.Entry.LoadedAt))
}

func (t *loadTimes) idsAreOlder() bool { return !t.ids.After(t.row) }

// reload returns the terms of a reload. A read's first is the same for all that meet
// the same entries, on whichever node, so they share one load. Later ones are forced.
func (t *loadTimes) reload(earlier int) read.Reload {
	return read.Reload{After: later(t.ids, t.row).Add(rounding), Force: earlier > 0}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
