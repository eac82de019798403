// Package cursor keeps a reader's place in a list of ids that changes between
// one page and the next, and on whichever node the next is asked for.
//
// An offset would not survive an insert, nor the last row's id its deletion or
// its move, and the list's sort keys are not known. So a cursor names the rows
// around the place, its neighbours, and says which of them have been shown.
//
// Rows that stay put keep their order. So take any cut of the new list that lies
// among neighbours which stayed put. Every other such row is on its old side of
// that cut, and the neighbours go by what the cursor says of them. To find such a
// cut, the neighbours vote, and the median wins.
package cursor

import (
	"cmp"
	"errors"
	"maps"
	"slices"
)

const (
	// Fewer neighbours are behind the place than ahead of it, since a reader often
	// changes the very rows that it was shown.
	behind, ahead = 8, 16

	// The old distances from the list's start and from its end get this many votes
	// each. They decide where all neighbours on one side have moved together.
	distanceVotes = 5

	// maxExceptions bounds the rows further off that a cursor names, because they
	// are on the wrong side of the cut.
	maxExceptions = 24
)

// A List is ids in order, none of them twice.
type List struct {
	Key  string // the name of the list's key
	Len  int
	Name func(i int) string // of an id
}

// A Place divides a list into the rows that have been shown and those to come.
type Place struct {
	list List
	cut  int
	// shown says for some positions whether the row has been shown. The others
	// have if they are before the cut.
	shown map[int]bool
}

// At returns the place before a position.
func At(list List, position int) Place { return Place{list: list, cut: position} }

// Next returns the positions of the next n rows, in order, or of as many as are left.
func (p Place) Next(n int) []int {
	next := make([]int, 0, min(n, p.list.Len-p.cut+len(p.shown)))
	for _, i := range slices.Sorted(maps.Keys(p.shown)) {
		if i < p.cut && !p.shown[i] && len(next) < n {
			next = append(next, i)
		}
	}
	for i := p.cut; i < p.list.Len && len(next) < n; i++ {
		if !p.shown[i] {
			next = append(next, i)
		}
	}
	return next
}

// After returns the cursor for the place after the next n rows, or "" if no row follows.
func (p Place) After(n int) string {
	next := p.Next(min(n, p.list.Len) + 1)
	if len(next) <= n {
		return ""
	}
	cut, shown := p.cut, maps.Clone(p.shown)
	for _, i := range next[:n] {
		cut = max(cut, i+1)
		if _, known := shown[i]; known {
			shown[i] = true
		}
	}

	c := contents{cut: cut, length: p.list.Len}
	from, to := c.neighbours()
	for i := from; i < to; i++ {
		wasShown, known := shown[i]
		c.rows = append(c.rows, row{hash(p.list.Name(i)), wasShown || !known && i < cut})
	}
	var exceptions []int
	for i, wasShown := range shown {
		if (i < from || i >= to) && wasShown != (i < cut) {
			exceptions = append(exceptions, i)
		}
	}
	slices.SortFunc(exceptions, func(a, b int) int { return cmp.Or(distance(a, cut)-distance(b, cut), a-b) })
	for _, i := range exceptions[:min(len(exceptions), maxExceptions)] {
		c.rows = append(c.rows, row{hash(p.list.Name(i)), shown[i]})
	}
	return c.encode(p.list.Key)
}

func distance(a, b int) int { return max(a-b, b-a) }

var errLost = errors.New("all of the rows around it have left the list")

// Find returns the place that a cursor stands for. An empty one is the list's start.
func Find(list List, cursor string) (Place, error) {
	if cursor == "" {
		return At(list, 0), nil
	}
	c, err := decode(cursor, list.Key)
	if err != nil {
		return Place{}, err
	}
	from, to := c.neighbours()
	p := Place{list: list, shown: map[int]bool{}}
	var votes, afterShown []int
	for n, i := range c.locate(list) {
		if i < 0 {
			continue
		}
		if p.shown[i] = c.rows[n].shown; n >= to-from {
			continue
		}
		if p.shown[i] {
			i++
			afterShown = append(afterShown, i)
		}
		votes = append(votes, i)
	}

	// A cursor near an end of the list knows every row from there to that end.
	switch {
	case len(votes) > 0:
		p.cut = c.elect(votes, list.Len)
	case from == 0:
	case to == c.length:
		p.cut = list.Len
	default:
		return Place{}, errLost
	}
	p.cut = p.refine(afterShown, list.Len-c.length+len(c.rows)-len(p.shown))
	return p, nil
}

// locate returns the position of each of the cursor's rows, or -1. It looks
// outwards from the old cut, and so is soon done in a list that changed little.
func (c *contents) locate(list List) []int {
	sought := make(map[uint64]int, len(c.rows))
	for n, r := range c.rows {
		sought[r.hash] = n
	}
	positions, start := slices.Repeat([]int{-1}, len(c.rows)), min(c.cut, list.Len)
	for step := 0; len(sought) > 0 && step < max(start, list.Len-start); step++ {
		for _, i := range [...]int{start + step, start - step - 1} {
			if i < 0 || i >= list.Len {
				continue
			}
			h := hash(list.Name(i))
			if n, ok := sought[h]; ok {
				positions[n] = i
				delete(sought, h)
			}
		}
	}
	return positions
}

// elect returns the neighbour's vote that is nearest to the median of all votes.
func (c *contents) elect(votes []int, length int) int {
	// Where an end of the list took the place of neighbours, no cut is too far that way.
	from, to := c.neighbours()
	all := slices.Concat(votes,
		slices.Repeat([]int{slices.Min(votes)}, behind-(c.cut-from)),
		slices.Repeat([]int{slices.Max(votes)}, ahead-(to-c.cut)),
		slices.Repeat([]int{c.cut, length - (c.length - c.cut)}, distanceVotes))
	slices.Sort(all)
	median := all[(len(all)-1)/2]
	return slices.MinFunc(votes, func(a, b int) int { return distance(a, median) - distance(b, median) })
}

// refine returns the cut that has the fewest known rows on the wrong side, so that
// a new row among the neighbours is shown if it is ahead, and not if it is behind.
// It passes over no more unknown rows than the list has gained.
func (p Place) refine(cuts []int, gained int) int {
	wrong := func(cut int) (n int) {
		for i, wasShown := range p.shown {
			if wasShown != (i < cut) {
				n++
			}
		}
		return n
	}
	cuts = slices.DeleteFunc(cuts, func(cut int) bool {
		unknown := distance(cut, p.cut)
		for i := range p.shown {
			if (i < cut) != (i < p.cut) {
				unknown--
			}
		}
		return unknown > max(gained, 0)
	})
	return slices.MinFunc(append(cuts, p.cut), func(a, b int) int { return cmp.Or(wrong(a)-wrong(b), a-b) })
}
