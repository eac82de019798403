package secondary

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A version is the table after one write.
type version struct {
	rows    map[int64]product
	began   time.Time // before its commit
	reached time.Time // by when Redis had it and all before it; zero if it never did
}

// A read is what a node gave for a slug, or else for a category.
type read struct {
	slug, category string
	paged          bool
	began, ended   time.Time
	rows           []product
	err            error
}

// window returns the versions that a read may have seen.
func window(history []version, r read) []version {
	first, last := 0, 0
	for i, v := range history {
		if !v.reached.IsZero() && v.reached.Add(bound).Before(r.began) {
			first = i
		}
		if v.began.Before(r.ended) {
			last = i
		}
	}
	return history[first : last+1]
}

// wanted returns the rows that a version has for a read.
func (r read) wanted(v version) (rows []product) {
	for _, p := range v.rows {
		if strings.EqualFold(p.Slug, r.slug) || strings.EqualFold(p.Category, r.category) {
			rows = append(rows, p)
		}
	}
	slices.SortFunc(rows, func(a, b product) int { return cmp.Or(a.Price-b.Price, cmp.Compare(a.ID, b.ID)) })
	return rows
}

// cursorSurvives is how many rows may move or leave between two pages.
const cursorSurvives = 6

// judge returns an error if no version in the window explains a read.
func (r read) judge(versions []version) error {
	if r.err != nil {
		return r.err
	}
	var wanted [][]product
	for _, v := range versions {
		wanted = append(wanted, r.wanted(v))
	}
	in := func(p product) func([]product) bool {
		return func(rows []product) bool { return slices.Contains(rows, p) }
	}
	for _, p := range r.rows {
		if !slices.ContainsFunc(wanted, in(p)) {
			return fmt.Errorf("%+v is outdated, uncommitted or under another key", p)
		}
	}
	if r.slug != "" {
		if len(r.rows) == 0 && !slices.ContainsFunc(wanted, func(rows []product) bool { return rows == nil }) {
			return fmt.Errorf("not found, and it is %+v", wanted[0])
		}
		return nil
	}

	put, seen := slices.Clone(wanted[0]), map[int64]bool{}
	for _, rows := range wanted {
		put = slices.DeleteFunc(put, func(p product) bool {
			return !slices.ContainsFunc(rows, func(q product) bool { return q.ID == p.ID && q.Price == p.Price })
		})
		for _, p := range rows {
			seen[p.ID] = true
		}
	}
	if r.paged && len(seen)-len(put) > cursorSurvives {
		return nil
	}
	var got, want []int64
	for _, p := range put {
		want = append(want, p.ID)
	}
	for _, p := range r.rows {
		if slices.Contains(want, p.ID) {
			got = append(got, p.ID)
		}
	}
	if !slices.Equal(got, want) {
		return fmt.Errorf("of the rows that stayed put it has %v, and not %v", got, want)
	}
	return nil
}
