// Package trace reads access traces: text with one key on each line.
package trace

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Limits on a trace. At the second, its requests take 400 MB.
const (
	maxLine     = 64 << 10
	maxRequests = 100_000_000
)

// A Trace is a sequence of requests. Its keys are numbered from 0 in order of
// first use, so any text works as a key.
type Trace struct {
	Requests []int32
	Keys     int // how many distinct keys there are

	// Warning is set if some lines look more like headings than keys.
	Warning string
}

// ProductID maps request i to one of ids. Keys share a product only if the
// trace has more keys than there are ids.
func (t *Trace) ProductID(i int, ids []int64) int64 {
	return ids[int(t.Requests[i%len(t.Requests)])%len(ids)]
}

// Open reads the trace in a file, or on standard input if path is "-".
func Open(path string) (*Trace, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		defer file.Close()
	}
	t, err := Read(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

// Read reads a trace, plain or gzip, in UTF-8, any 8-bit encoding, or UTF-16
// with a byte-order mark. Lines may end in LF, CRLF or CR. Space around a key
// and blank lines do not count.
func Read(r io.Reader) (*Trace, error) {
	buffered := bufio.NewReader(r)
	r = buffered
	if magic, _ := buffered.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		var err error
		if r, err = gzip.NewReader(buffered); err != nil {
			return nil, fmt.Errorf("the gzip data is damaged: %w", err)
		}
	}
	lines := bufio.NewScanner(transform.NewReader(r, textunicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLine)
	lines.Split(splitLines)

	t, numbers, line := new(Trace), map[string]int32{}, 0
	var words, firstWord int // keys that are not numbers, and the line of the first
	for lines.Scan() {
		line++
		key := bytes.TrimFunc(lines.Bytes(), isPadding)
		if len(key) == 0 {
			continue
		}
		number, seen := numbers[string(key)]
		if !seen {
			if i := bytes.IndexFunc(key, isBinary); i >= 0 {
				return nil, fmt.Errorf("line %d holds the control byte %#02x: want text with one key on each line, "+
					"plain or gzip, in UTF-8 or in UTF-16 with a byte-order mark", line, key[i])
			}
			number = int32(len(numbers))
			numbers[string(key)] = number
			if len(bytes.TrimLeft(key, "-0123456789")) > 0 {
				words, firstWord = words+1, cmp.Or(firstWord, line)
			}
		}
		if len(t.Requests) == maxRequests {
			return nil, fmt.Errorf("more than %d requests; replay a part of it", maxRequests)
		}
		t.Requests = append(t.Requests, number)
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("line %d is longer than %d bytes: want one key on each line", line+1, maxLine)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, fmt.Errorf("the gzip data is cut short at line %d", line)
	case err != nil:
		return nil, err
	case len(t.Requests) == 0:
		return nil, errors.New("no keys: want one on each line")
	}
	t.Keys = len(numbers)
	if words > 0 && words <= t.Keys/10 {
		t.Warning = fmt.Sprintf("the keys are numbers but for %d, the first on line %d; every line counts as a key, so remove any heading", words, firstWord)
	}
	return t, nil
}

// isPadding includes the byte-order marks left inside files that were joined,
// and the mark that DOS tools put at the end.
func isPadding(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune("\ufeff\u200b\x1a", r) }

func isBinary(r rune) bool { return r < ' ' && r != '\t' }

func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	switch i := bytes.IndexAny(data, "\r\n"); {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0, data[i] == '\r' && i == len(data)-1 && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	default:
		return i + 1, data[:i], nil
	}
}
