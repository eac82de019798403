// Package trace reads access traces: text with one request on each line.
package trace

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/tiercache/tiercache/internal/lines"
)

// maxRequests bounds a trace. That many take 400 MB.
const maxRequests = 100_000_000

// sampleLines is how many lines show whether a trace has columns.
const sampleLines = 1000

// A Trace is a sequence of requests. Its keys are numbered from 0 in order of
// first use, so any text works as a key.
type Trace struct {
	Requests []int32
	Keys     int // how many distinct keys there are

	// Warning is set if the trace may not have been read as it was meant.
	Warning string
}

// ProductID maps request i to one of ids. Keys share a product only if the
// trace has more keys than there are ids.
func (t *Trace) ProductID(i int, ids []int64) int64 {
	return ids[int(t.Requests[i%len(t.Requests)])%len(ids)]
}

// Open reads the trace in a file, or on standard input if path is "-".
// column is as [Read] takes it.
func Open(path, column string) (*Trace, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		defer file.Close()
	}
	t, err := Read(file, column)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

// Read reads a trace, plain or gzip, in UTF-8, any 8-bit encoding, or UTF-16
// with a byte-order mark. Lines may end in LF, CRLF or CR. Space around a key
// and blank lines do not count.
//
// column is the number, from 1, or the heading of the column that holds the
// keys, or [WholeLine]. If it is empty, the key is the whole line, unless the
// lines have a time and one other column.
func Read(r io.Reader, column string) (*Trace, error) {
	file, err := lines.NewReader(r)
	if err != nil {
		return nil, err
	}
	var first []string
	var places []int
	for len(first) < sampleLines && file.Next() {
		first, places = append(first, file.Text), append(places, file.Number)
	}
	if file.Err != nil {
		return nil, file.Err
	}
	b := builder{numbers: map[string]int32{}}
	if b.layout, err = findLayout(first, column); err != nil {
		return nil, err
	}
	for i := b.layout.skip; i < len(first) && err == nil; i++ {
		err = b.add(first[i], places[i])
	}
	for err == nil && file.Next() {
		err = b.add(file.Text, file.Number)
	}
	if err = cmp.Or(err, file.Err); err != nil {
		return nil, err
	}
	if len(b.requests) == 0 {
		return nil, errors.New("no keys: want one on each line")
	}
	return &Trace{Requests: b.requests, Keys: len(b.numbers), Warning: b.warning()}, nil
}

// A builder numbers the keys of a trace.
type builder struct {
	layout   layout
	requests []int32
	numbers  map[string]int32

	words, firstWord int // keys that are not numbers, and the line of the first
}

func (b *builder) add(text string, line int) error {
	key, err := b.layout.key(text)
	switch {
	case err != nil:
		return fmt.Errorf("line %d: %w", line, err)
	case key == "":
		return nil
	case len(b.requests) == maxRequests:
		return fmt.Errorf("more than %d requests; replay a part of it", maxRequests)
	}
	number, seen := b.numbers[key]
	if !seen {
		number = int32(len(b.numbers))
		b.numbers[strings.Clone(key)] = number
		if strings.TrimLeft(key, "-0123456789") != "" {
			b.words, b.firstWord = b.words+1, cmp.Or(b.firstWord, line)
		}
	}
	b.requests = append(b.requests, number)
	return nil
}

func (b *builder) warning() string {
	var warnings []string
	if b.layout.note != "" {
		warnings = append(warnings, b.layout.note)
	}
	keys := len(b.numbers)
	if b.words > 0 && b.words <= keys/10 {
		warnings = append(warnings, fmt.Sprintf("the keys are numbers but for %d, the first on line %d; "+
			"every line counts as a key, so remove any heading", b.words, b.firstWord))
	}
	if repeats := len(b.requests) - keys; repeats <= len(b.requests)/20 {
		warnings = append(warnings, fmt.Sprintf("only %d of %d requests repeat a key, so a cache has little to hit; "+
			"want one request on each line, and -column if a line holds more than its key", repeats, len(b.requests)))
	}
	return strings.Join(warnings, ". Also, ")
}
