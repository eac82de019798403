// Package lines reads a file of keys line by line, as any system may have saved it:
// plain or gzip; in UTF-8, an 8-bit encoding, or UTF-16 with a byte-order mark; and
// with lines that end in LF, CRLF or CR.
package lines

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
)

// MaxLine is the longest line, in bytes.
const MaxLine = 64 << 10

// A Reader yields the lines that are not blank.
type Reader struct {
	Text   string // without the padding at its ends, but for tabs
	Number int    // from 1
	Err    error  // why Next returned false, or nil at the end

	scanner *bufio.Scanner
}

// NewReader returns a reader that is before its first line.
func NewReader(r io.Reader) (*Reader, error) {
	buffered := bufio.NewReader(r)
	if magic, _ := buffered.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		unpacked, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, fmt.Errorf("the gzip data is damaged: %w", err)
		}
		buffered = bufio.NewReader(unpacked)
	}
	scanner := bufio.NewScanner(withoutMark(buffered))
	scanner.Buffer(nil, MaxLine)
	scanner.Split(splitLines)
	return &Reader{scanner: scanner}, nil
}

// Next moves to the next line. It returns false at the end, and on an error.
func (l *Reader) Next() bool {
	for l.scanner.Scan() {
		l.Number++
		line := l.scanner.Text()
		trimmed := Trim(line)
		if i := strings.IndexFunc(trimmed, isBinary); i >= 0 {
			l.Err = fmt.Errorf("line %d holds the control byte %#02x: want text with one key on each line, "+
				"plain or gzip, in UTF-8 or in UTF-16 with a byte-order mark", l.Number, trimmed[i])
			return false
		}
		if trimmed != "" {
			// A tab at either end may stand beside an empty column.
			l.Text = strings.TrimFunc(line, func(r rune) bool { return r != '\t' && isPadding(r) })
			return true
		}
	}
	switch l.Err = l.scanner.Err(); {
	case errors.Is(l.Err, bufio.ErrTooLong):
		l.Err = fmt.Errorf("line %d is longer than %d bytes: want one key on each line", l.Number+1, MaxLine)
	case errors.Is(l.Err, io.ErrUnexpectedEOF):
		l.Err = fmt.Errorf("the gzip data is cut short at line %d", l.Number)
	}
	return false
}

// Trim removes the padding at both ends of a line or a field.
func Trim(text string) string { return strings.TrimFunc(text, isPadding) }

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
