package trace

import (
	"encoding/csv"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tiercache/tiercache/internal/lines"
)

// WholeLine is the column that takes each line as its key, whatever it holds.
const WholeLine = "0"

// separators are tried in this order, since the later ones also occur inside
// the fields of the earlier: a decimal comma, the space in a time.
const separators = "\t;,| "

var (
	datePattern = regexp.MustCompile(`(?i)^\[?(\d{1,4}[-/. ](\d{1,2}|[a-z]{3,9})[-/. ]\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}|\d{1,2}:\d\d)([ T:.,+Z\]-]|$)`)
	unixPattern = regexp.MustCompile(`^1\d{9}(\d{3}){0,3}([.,]\d+)?$`)
	timeHeading = regexp.MustCompile(`(?i)^(ts|date|time|date_?time|time_?stamp)$`)
)

// A layout says where on a line the key is. The zero layout takes the whole line.
type layout struct {
	separator rune
	column    int    // from 0
	skip      int    // how many lines of titles and headings come first
	heading   string // skipped wherever it recurs, as in files that were joined
	note      string // what was assumed, for the user
}

// key returns "" for a line that holds no request.
func (l layout) key(line string) (string, error) {
	if l.separator == 0 {
		return lines.Trim(line), nil
	}
	fields := split(line, l.separator)
	switch {
	case line == l.heading || isBlank(fields):
		return "", nil
	case l.column >= len(fields) || fields[l.column] == "":
		return "", fmt.Errorf("%.60q has no key in column %d", line, l.column+1)
	}
	return fields[l.column], nil
}

func split(line string, separator rune) []string {
	if separator == ' ' {
		return strings.Fields(line)
	}
	fields := strings.Split(line, string(separator))
	if strings.Contains(line, `"`) {
		reader := csv.NewReader(strings.NewReader(line))
		reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = separator, true, separator != '\t'
		if quoted, err := reader.Read(); err == nil {
			fields = quoted
		}
	}
	for i := range fields {
		fields[i] = lines.Trim(fields[i])
	}
	return fields
}

func isBlank(fields []string) bool { return strings.Join(fields, "") == "" }

// A table is those of the first lines that have the usual number of fields.
type table struct {
	separator rune
	rows      [][]string
	at        []int // each row's place among the lines
}

// findTable returns a table of one column if no separator splits most lines alike.
func findTable(lines []string) table {
	for _, separator := range separators {
		byWidth, blank := map[int]table{}, 0
		for i, line := range lines {
			fields := split(line, separator)
			if isBlank(fields) {
				blank++
				continue
			}
			t := byWidth[len(fields)]
			byWidth[len(fields)] = table{separator, append(t.rows, fields), append(t.at, i)}
		}
		for width, t := range byWidth {
			if width > 1 && 2*len(t.rows) > len(lines)-blank {
				return t
			}
		}
	}
	t := table{separator: '\t'}
	for i, line := range lines {
		t.rows, t.at = append(t.rows, split(line, t.separator)[:1]), append(t.at, i)
	}
	return t
}

// findLayout judges by the first lines of a trace. column is as [Read] takes it.
func findLayout(lines []string, column string) (layout, error) {
	if column == WholeLine || len(lines) == 0 {
		return layout{}, nil
	}
	t := findTable(lines)
	times, others := t.classify()
	l, first := layout{separator: t.separator}, 0 // first is the first row of requests
	switch n, err := strconv.Atoi(column); {
	case err == nil && (n < 1 || n > len(t.rows[0])):
		return l, fmt.Errorf("there is no column %d in %.60q", n, lines[t.at[0]])
	case err == nil:
		l.column = n - 1
	case column != "":
		named := func(heading string) bool { return strings.EqualFold(heading, column) }
		row := slices.IndexFunc(t.rows, func(row []string) bool { return slices.ContainsFunc(row, named) })
		if row < 0 {
			return l, fmt.Errorf("no column is headed %q; the first row is %.60q", column, lines[t.at[0]])
		}
		l.column, first = slices.IndexFunc(t.rows[row], named), row+1
	case len(t.rows[0]) == 1, len(times) == 0 && (len(others) == 1 || t.separator == ' '):
		return layout{}, nil
	case len(times) == 0:
		return layout{note: "the lines have columns, and each whole line counts as a key; -column chooses one"}, nil
	case len(others) != 1:
		return l, fmt.Errorf("lines such as %.60q have a time, and it is unclear where the key is: give its column with -column, "+
			"by number or heading, or -column %s for the whole line", lines[t.at[len(t.at)-1]], WholeLine)
	default:
		l.column = others[0]
		l.note = fmt.Sprintf("column %d looks like a time, so the keys are taken from column %d; -column chooses another", times[0]+1, l.column+1)
	}
	if first == 0 {
		// A time tells a heading from a request best, since a key may be any text.
		first = t.headings(append(times, l.column)[0])
	}
	if l.skip = t.at[0]; first > 0 {
		l.skip, l.heading = t.at[first-1]+1, lines[t.at[first-1]]
	}
	if l.skip > 0 && l.note != "" {
		l.note += fmt.Sprintf("; lines up to %.60q are skipped as headings", lines[l.skip-1])
	}
	return l, nil
}

// maxHeadings is how many rows above the requests may be titles and headings.
const maxHeadings = 5

// headings counts the first rows that have words in column c, if the later rows
// mostly have numbers or dates there.
func (t table) headings(c int) int {
	count := slices.IndexFunc(t.rows, func(row []string) bool { return !isWord(row[c]) })
	if count < 0 || count > maxHeadings {
		return 0
	}
	words := 0
	for _, row := range t.rows[count:] {
		if isWord(row[c]) {
			words++
		}
	}
	if 2*words > len(t.rows)-count {
		return 0
	}
	return count
}

func isWord(field string) bool {
	_, numeric := number(field)
	return !numeric && !datePattern.MatchString(field)
}

// classify sorts the columns into times and others, and leaves out empty ones.
func (t table) classify() (times, others []int) {
	for c := range t.rows[0] {
		var fields []string
		for _, row := range t.rows {
			fields = append(fields, row[c])
		}
		switch {
		case isBlank(fields):
		case timeHeading.MatchString(fields[0]) || areTimes(fields):
			times = append(times, c)
		default:
			others = append(others, c)
		}
	}
	return times, others
}

// areTimes reports whether most fields are dates, Unix times, or numbers that
// only rise, such as a row count or the seconds since a start.
func areTimes(fields []string) bool {
	var dates int
	var numbers []float64
	for _, field := range fields {
		if datePattern.MatchString(field) || unixPattern.MatchString(field) {
			dates++
		} else if n, ok := number(field); ok {
			numbers = append(numbers, n)
		}
	}
	const fewestRising = 3 // two numbers are in order by chance half the time
	return 2*dates > len(fields) ||
		2*len(numbers) > len(fields) && slices.IsSorted(numbers) && len(slices.Compact(numbers)) >= fewestRising
}

func number(field string) (float64, bool) {
	n, err := strconv.ParseFloat(strings.Replace(field, ",", ".", 1), 64)
	return n, err == nil
}
