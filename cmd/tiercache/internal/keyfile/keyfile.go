// Package keyfile reads a list of keys as an editor or a spreadsheet saves it.
//
// A key that is misread leaves a stale value behind, and nothing would show it. So a
// file that can be read in two ways is refused, or the reading is told in a note.
// A line too many, such as a heading, is harmless, and is not guessed away.
package keyfile

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tiercache/tiercache/internal/lines"
)

// Limits on a file. Past them a Clear costs Redis and the nodes far less.
const (
	maxLines = 1_000_000
	maxBytes = 256 << 20
)

// WholeLine is the column that takes each line as its key, whatever it holds.
const WholeLine = "0"

// Options says how to read a file.
type Options struct {
	// Column is the number, from 1, or the heading of the column that holds the keys,
	// or [WholeLine]. If it is empty, only one column may hold anything.
	Column string
	// Verbatim accepts keys that look as if a spreadsheet had reformatted them.
	Verbatim bool
}

// A row is a line that is not blank.
type row struct {
	number int
	text   string
	cells  []string // at least one, once the line is split
}

// Read returns the keys, and notes on what it assumed.
func Read(r io.Reader, o Options) (keys, notes []string, err error) {
	rows, err := readRows(r)
	if err != nil {
		return nil, nil, err
	}
	if o.Column == WholeLine {
		for i := range rows {
			rows[i].cells = []string{lines.Trim(rows[i].text)}
		}
	} else if rows, notes, err = keepColumn(rows, o.Column); err != nil {
		return nil, nil, err
	}
	for _, row := range rows {
		key := row.cells[0]
		if !o.Verbatim && reformatted.MatchString(key) {
			return nil, nil, fmt.Errorf("line %d: %.60q looks like a spreadsheet's display of a key, not the key; "+
				"save the column as text, or pass -verbatim if it is the key", row.number, key)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, nil, errors.New("no keys: want one on each line")
	}
	return keys, append(notes, oddities(rows)...), nil
}

func readRows(r io.Reader) (rows []row, err error) {
	file, err := lines.NewReader(r)
	if err != nil {
		return nil, err
	}
	for size := 0; file.Next(); {
		if size += len(file.Text); len(rows) == maxLines || size > maxBytes {
			return nil, fmt.Errorf("more than %d lines or %d MiB; split the file, or clear the cache", maxLines, maxBytes>>20)
		}
		// This finds both bytes that are not UTF-8 and the mark that a failed conversion leaves.
		if strings.ContainsRune(file.Text, utf8.RuneError) {
			return nil, fmt.Errorf("line %d: %.60q is not UTF-8, so the key's bytes are unknown; save the file as UTF-8", file.Number, file.Text)
		}
		rows = append(rows, row{number: file.Number, text: file.Text})
	}
	return rows, file.Err
}

var reformatted = regexp.MustCompile(`^(` + strings.Join([]string{
	`[-+]?\d+([.,]\d+)?[eE]\+\d+`, // 1.23E+15
	`[-+]?\d+[.,]0+`,              // 123.00
	`[-+]?\d{1,3}([.,' \x{a0}\x{202f}\x{2019}]\d{2,3})+([.,]0+)?`, // 1,234
	`\x{2212}\d+|\(\d+\)`,                            // a minus sign that is not ASCII's, or an accountant's
	`['\x{2018}\x{201c}].*|=".*"`,                    // marked as text, or in the wrong quotes
	`#(N/A|REF!|VALUE!|NAME\?|NUM!|DIV/0!|NULL!|#+)`, // an error, or a column that is too narrow
}, "|") + `)$`)

// oddities tells of keys that are taken as they are, but may not have been meant so.
func oddities(rows []row) (notes []string) {
	isWord := func(r row) bool { return strings.Trim(r.cells[0], "-0123456789") != "" }
	isPadded := func(r row) bool { return len(r.cells[0]) > 1 && r.cells[0][0] == '0' && !isWord(r) }
	hasSpace := func(r row) bool { return strings.ContainsFunc(r.cells[0], unicode.IsSpace) }
	note := func(is func(row) bool, text string) {
		if i := slices.IndexFunc(rows, is); i >= 0 {
			notes = append(notes, fmt.Sprintf("line %d: %.60q %s", rows[i].number, rows[i].cells[0], text))
		}
	}
	words := 0
	for _, r := range rows {
		if isWord(r) {
			words++
		}
	}
	if 2*words <= len(rows) {
		note(isWord, "is no number, unlike most lines, and is taken for a key too; for a heading that is harmless")
	}
	note(isPadded, "is taken with its zeros, which the name of an integer key does not have")
	note(hasSpace, "is taken for one key, with its spaces")
	return notes
}
