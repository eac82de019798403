package tieredmysql

import (
	"slices"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// The log leaves out what a foreign key does to the children of a row. All that is
// known of such a child is those of the foreign key's columns that mirror the parent's,
// so a row is made up that has only those. That is enough where the child invalidates
// its parent's key; a cache that needs another of its columns is cleared.

// An image has a value for each of a table's needed columns.
type image []dblog.Value

// A change is one row's. An insert has nothing before it, and a delete nothing after.
type change struct {
	before, after image
	differs       []bool // for an update, the columns that may have changed
}

// A link is a foreign key that changes children.
type link struct {
	child              *table
	from, to           []int  // its columns' places in the parent's images, and in the child's
	mirrored           []bool // for each of them, whether the child's value is known from the parent's
	onDelete, onUpdate action
}

// A reporter is the part of a [dblog.Sink] that takes a transaction's contents.
type reporter interface {
	Row(table int, values []dblog.Value)
	Unknown(table int, reason string)
}

// deepestValue is how many links a value is carried along. Foreign keys can form a cycle.
const deepestValue = 4

// A spreader reports one transaction's changes, with those that cascade from them.
type spreader struct {
	to     reporter
	blind  map[step]bool // the steps that were taken with no value, which need no repeating
	values []dblog.Value
}

type step struct {
	link    *link
	deleted bool
}

func (s *spreader) change(t *table, c change, depth int) {
	for _, row := range []image{c.before, c.after} {
		if row == nil {
			continue
		}
		for _, f := range t.feeds {
			s.values = s.values[:0]
			for _, place := range f.places {
				s.values = append(s.values, row[place])
			}
			s.to.Row(f.index, s.values)
		}
	}
	for _, l := range t.links {
		if child, ok := l.effect(c, depth < deepestValue); ok && s.isNew(step{l, c.after == nil}, child) {
			s.change(l.child, child, depth+1)
		}
	}
}

func (s *spreader) isNew(taken step, child change) bool {
	isPresent := func(v dblog.Value) bool { return v.State == dblog.Present }
	if slices.ContainsFunc(child.before, isPresent) || slices.ContainsFunc(child.after, isPresent) {
		return true
	}
	if s.blind[taken] {
		return false
	}
	if s.blind == nil {
		s.blind = map[step]bool{}
	}
	s.blind[taken] = true
	return true
}

// effect returns what a parent's change does to its children, or false if it does nothing.
func (l *link) effect(parent change, withValues bool) (change, bool) {
	act := l.onDelete
	if parent.after != nil {
		act = l.onUpdate
	}
	isNull := func(i int) bool { return parent.before[i].State == dblog.Null }
	differs := func(i int) bool { return parent.after == nil || parent.differs[i] }
	if parent.before == nil || act == restrict || slices.ContainsFunc(l.from, isNull) || !slices.ContainsFunc(l.from, differs) {
		return change{}, false
	}
	n := len(l.child.needed)
	child := change{before: make(image, n), after: make(image, n), differs: make([]bool, n)}
	for i, to := range l.to {
		child.differs[to] = true
		known := withValues && l.mirrored[i]
		if known {
			child.before[to] = parent.before[l.from[i]]
		}
		switch {
		case act == setNull:
			child.after[to].State = dblog.Null
		case known && parent.after != nil:
			child.after[to] = parent.after[l.from[i]]
		}
	}
	if act == cascade && parent.after == nil {
		child.after = nil
	}
	return child, true
}

// unknown reports that anything may have happened to a table, and so to its descendants.
func (s *spreader) unknown(t *table, reason string) {
	reached := []*table{t}
	for i := 0; i < len(reached); i++ {
		for _, f := range reached[i].feeds {
			s.to.Unknown(f.index, reason)
		}
		for _, l := range reached[i].links {
			if !slices.Contains(reached, l.child) {
				reached = append(reached, l.child)
			}
		}
	}
}
