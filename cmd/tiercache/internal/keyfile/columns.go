package keyfile

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tiercache/tiercache/internal/lines"
)

// separators are tried in this order, since the later ones also occur inside the
// cells of the earlier, as a decimal comma does.
var separators = []string{"\t", ";", ",", "|"}

var (
	declaration = regexp.MustCompile(`(?i)^"?sep=(.)"?[\t;,]*$`) // Excel's first line
	quotedCell  = regexp.MustCompile(`^ *"((?:[^"]|"")*)" *`)
	quotedText  = regexp.MustCompile(`"[^"]*"`)
)

const wholeLineHint = "-column " + WholeLine + " takes each whole line as a key"

// keepColumn returns the rows that have a key, each with that as its only cell.
func keepColumn(rows []row, column string) (kept []row, notes []string, err error) {
	separator, rows, err := findSeparator(rows, column != "")
	if err != nil {
		return nil, nil, err
	}
	for i := range rows {
		if rows[i].cells, err = split(rows[i].text, separator); err != nil {
			return nil, nil, fmt.Errorf("line %d: %w; %s", rows[i].number, err, wholeLineHint)
		}
	}
	rows = slices.DeleteFunc(rows, func(r row) bool { return !slices.ContainsFunc(r.cells, isFilled) })
	if len(rows) == 0 {
		return nil, nil, nil
	}
	c, first, err := findColumn(rows, column)
	if err != nil {
		return nil, nil, err
	}
	width := len(rows[max(first-1, 0)].cells) // of the heading, or else of the first row
	for _, r := range rows[first:] {
		if c > 0 && len(r.cells) > width && slices.ContainsFunc(r.cells[width:], isFilled) {
			return nil, nil, fmt.Errorf("line %d: %.60q has more than %d columns, so its key may be in another; quote the cells that hold %q",
				r.number, r.text, width, separator)
		}
		if c >= len(r.cells) || r.cells[c] == "" {
			return nil, nil, fmt.Errorf("line %d: %.60q has no key in column %d", r.number, r.text, c+1)
		}
		// With no column named, any cut is told. With one, so is a key that another separator would have cut.
		if notes == nil && r.cells[c] != r.text && (column == "" || strings.ContainsAny(r.cells[c], strings.Join(separators, ""))) {
			notes = []string{fmt.Sprintf("line %d: %.60q is read as the key %.60q; %s", r.number, r.text, r.cells[c], wholeLineHint)}
		}
		r.cells = r.cells[c : c+1]
		kept = append(kept, r)
	}
	return kept, notes, nil
}

func errColumns(r row) error {
	return fmt.Errorf("line %d: %.60q shows that there are several columns; name the keys' with -column, by number or heading; %s",
		r.number, r.text, wholeLineHint)
}

func isFilled(cell string) bool { return cell != "" }

// findSeparator returns the one that the file declares, or else the one that is on most
// lines outside quotes. It takes a declaration off the rows. Unless the user has said
// that there are columns, a second separator could be the real one, and is refused.
func findSeparator(rows []row, hasColumns bool) (separator string, rest []row, err error) {
	if len(rows) > 0 {
		if declared := declaration.FindStringSubmatch(rows[0].text); declared != nil {
			return declared[1], rows[1:], nil
		}
	}
	counts, kinds := make([]int, len(separators)), 0
	for _, r := range rows {
		bare := r.text
		if strings.Contains(bare, `"`) {
			bare = quotedText.ReplaceAllString(bare, "")
		}
		for i, separator := range separators {
			if strings.Contains(bare, separator) {
				if counts[i]++; counts[i] == 1 {
					kinds++
				}
			}
		}
		if kinds > 1 && !hasColumns {
			return "", nil, errColumns(r)
		}
	}
	return separators[slices.Index(counts, slices.Max(counts))], rows, nil
}

// split returns a line's cells. Unlike encoding/csv it drops the space around a cell
// and keeps the space inside its quotes, which may be part of a key.
func split(line, separator string) (cells []string, err error) {
	for rest, more := line, true; more; {
		var quoted, bare string
		if found := quotedCell.FindStringSubmatch(rest); found != nil {
			quoted, rest = strings.ReplaceAll(found[1], `""`, `"`), rest[len(found[0]):]
		}
		bare, rest, more = strings.Cut(rest, separator)
		if bare = lines.Trim(bare); strings.Contains(bare, `"`) || quoted != "" && bare != "" {
			return nil, fmt.Errorf("%.60q has a quote that does not enclose a whole cell on one line", line)
		}
		cells = append(cells, quoted+bare)
	}
	return cells, nil
}

// findColumn returns the place of the keys, from 0, and that of the first row below their heading.
func findColumn(rows []row, column string) (c, first int, err error) {
	if column == "" {
		c = slices.IndexFunc(rows[0].cells, isFilled)
		for _, r := range rows {
			if slices.IndexFunc(r.cells, isFilled) != c || slices.ContainsFunc(r.cells[c+1:], isFilled) {
				return 0, 0, errColumns(r)
			}
		}
		return c, 0, nil
	}
	if n, err := strconv.Atoi(column); err == nil {
		if n < 1 {
			return 0, 0, fmt.Errorf("there is no column %d", n)
		}
		return n - 1, 0, nil
	}
	// Titles may come first. A match further down would be a key, with others above it.
	const mostTitles = 5
	isHeading := func(cell string) bool { return strings.EqualFold(cell, column) }
	for i, r := range rows[:min(len(rows), mostTitles+1)] {
		if c = slices.IndexFunc(r.cells, isHeading); c < 0 {
			continue
		}
		if slices.ContainsFunc(r.cells[c+1:], isHeading) {
			return 0, 0, fmt.Errorf("line %d: several columns are headed %q; give the column's number", r.number, column)
		}
		return c, i + 1, nil
	}
	return 0, 0, fmt.Errorf("no column is headed %q; the first line is %.60q", column, rows[0].text)
}
