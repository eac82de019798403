package secondary

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tiercache/tiercache/tiered/internal/cursor"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// rowBatch is the most rows that are read together. It is below the number of
// parameters that the common databases allow a query.
const rowBatch = 10_000

// A Span says which rows of a list to read.
type Span struct {
	// Start, if it is set, takes the place of Cursor. It is given ids that are not empty.
	Start  func(ids state.Value) int
	Cursor string
	Limit  int
}

// A pageRead is one read of a list.
type pageRead struct {
	*Reader
	key  state.Key
	span Span

	ids   read.Answer
	place cursor.Place
	keys  []state.Key   // of the rows from that place on, as far as they have been read
	rows  []read.Answer // for each of keys
	stray []stray       // for each of keys; zero for a row that belongs

	reloads   int
	reloadIDs bool // what was reloaded last: the ids, or else the rows
	times     map[stray]int
	// Once a kind of stray has proved lasting, no reload is made for it.
	lastingGaps bool
	mismatch    error
}

// Page returns rows of a list, and the cursor for those that follow. With ErrStale
// and ErrMismatch it returns rows too. With any other error it returns none, since
// a page with a hole would pass for whole.
func (r *Reader) Page(ctx context.Context, key state.Key, ids read.Answer, span Span) (rows []read.Answer, next string, err error) {
	if span.Limit < 1 {
		return nil, "", fmt.Errorf("tiered: a page's limit must be at least 1, not %d", span.Limit)
	}
	p := &pageRead{Reader: r, key: key, span: span}
	if err := p.open(ids); err != nil {
		return nil, "", err
	}
	for want := span.Limit; ; {
		if err := p.readRows(ctx, want); err != nil {
			return nil, "", err
		}
		if again, err := p.mend(ctx); err != nil {
			return nil, "", err
		} else if again {
			continue
		}
		rows, passed, stale := p.result()
		if len(rows) == span.Limit || len(p.keys) < want {
			return rows, p.place.After(passed), cmp.Or(p.mismatch, stale)
		}
		want += max(span.Limit-len(rows), want-span.Limit) // strays have left the page short
	}
}

// open finds the read's place among ids.
func (p *pageRead) open(ids read.Answer) (err error) {
	list := cursor.List{Key: p.IDs.Config.Name + " " + p.key.Name, Name: func(i int) string { return p.ID(ids.Value, i).Name }}
	if p.ids = ids; ids.Entry == nil {
		return ids.Err
	} else if ids.Value != nil { // an empty list is cached as a missing row
		if list.Len, err = p.Count(ids.Value); err != nil {
			return fmt.Errorf("%w: the list %s of %s %w", errs.ErrTooLarge, errs.Quote(p.key.Name), p.IDs.Config.Name, err)
		}
	}
	if p.span.Start != nil && list.Len > 0 {
		p.place = cursor.At(list, p.span.Start(ids.Value))
	} else if p.place, err = cursor.Find(list, p.span.Cursor); err != nil {
		return fmt.Errorf("%w: %w", errs.ErrBadCursor, err)
	}
	return nil
}

// readRows reads the next n rows, but for those that it has read before.
func (p *pageRead) readRows(ctx context.Context, n int) error {
	earlier := make(map[string]read.Answer, len(p.keys))
	for i := range p.keys {
		earlier[p.keys[i].Name] = p.rows[i]
	}
	positions := p.place.Next(n)
	p.keys, p.rows, p.stray = make([]state.Key, len(positions)), make([]read.Answer, len(positions)), make([]stray, len(positions))
	var unread []int
	for i, position := range positions {
		var known bool
		p.keys[i] = p.ID(p.ids.Value, position)
		if p.rows[i], known = earlier[p.keys[i].Name]; !known {
			unread = append(unread, i)
		}
	}
	if err := p.fetch(ctx, unread, read.Reload{}); err != nil {
		return err
	}
	for i := range p.keys {
		if s, strayed := p.strayOf(&p.key, &p.keys[i], &p.rows[i]); strayed {
			p.stray[i] = s
		}
	}
	return nil
}

// fetch reads the rows in the given places. It stops at the first that fails.
func (p *pageRead) fetch(ctx context.Context, places []int, reload read.Reload) error {
	for batch := range slices.Chunk(places, rowBatch) {
		keys := make([]state.Key, len(batch))
		for n, i := range batch {
			keys[n] = p.keys[i]
		}
		for n, row := range p.Rows.GetEach(ctx, keys, reload) {
			if row.Entry == nil && row.Err != nil || isStale(row) && reload != (read.Reload{}) {
				return row.Err
			}
			p.rows[batch[n]] = row
		}
	}
	return nil
}

// mend makes one reload, and reports whether it did. A page is right without its
// strays, so a reload that fails only ends the mending.
func (p *pageRead) mend(ctx context.Context) (again bool, err error) {
	open, repeated := p.openStrays()
	// In a list that is often written, each reload may show other strays.
	if len(open) == 0 || p.reloads == maxReloads || p.reloads >= 2 && !repeated {
		return false, nil
	}
	var loaded loadTimes
	for _, i := range open {
		loaded.add(p.Reader, &p.ids, &p.rows[i])
	}
	if p.reloadIDs = !p.reloadIDs; !repeated {
		p.reloadIDs = loaded.idsAreOlder()
	}
	reload := loaded.reload(p.reloads)
	p.reloads++
	if !p.reloadIDs {
		if p.fetch(ctx, open, reload) != nil {
			p.reloads = maxReloads
		}
		return true, nil
	}
	ids := p.IDs.Get(ctx, p.key, read.Terms{Reload: reload})
	if ids.Entry == nil || isStale(ids) {
		p.reloads = maxReloads
		return false, nil
	}
	return true, p.open(ids)
}

func isStale(a read.Answer) bool { return errors.Is(a.Err, errs.ErrStale) }

// openStrays returns the places of the strays that a reload might mend, and
// whether it has seen one of them before.
func (p *pageRead) openStrays() (open []int, repeated bool) {
	settled := func(i int) bool {
		return p.stray[i].missing && p.lastingGaps || !p.stray[i].missing && p.mismatch != nil
	}
	for i, s := range p.stray {
		if s == (stray{}) || settled(i) || p.reloads == maxReloads {
			continue
		}
		if p.times == nil {
			p.times = map[stray]int{}
		}
		p.times[s]++
		switch open = append(open, i); {
		case !p.isLasting(s, p.times[s]):
		case s.missing:
			p.lastingGaps = true
		default:
			p.mismatch = p.Reader.mismatch(s)
		}
	}
	open = slices.DeleteFunc(open, settled)
	return open, slices.ContainsFunc(open, func(i int) bool { return p.times[p.stray[i]] > 1 })
}

// result returns the rows that belong, up to the limit, how many of the list's
// rows that passes, and the error of any that is stale.
func (p *pageRead) result() (rows []read.Answer, passed int, stale error) {
	if isStale(p.ids) {
		stale = p.ids.Err
	}
	rows = make([]read.Answer, 0, min(len(p.rows), p.span.Limit))
	for ; passed < len(p.rows) && len(rows) < p.span.Limit; passed++ {
		row := p.rows[passed]
		if stale == nil && isStale(row) {
			stale = row.Err
		}
		if p.stray[passed] == (stray{}) {
			rows = append(rows, row)
		}
	}
	return rows, passed, stale
}
