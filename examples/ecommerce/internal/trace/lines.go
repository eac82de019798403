package trace

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"

	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// A lineReader yields the lines of a trace that are not blank.
type lineReader struct {
	scanner *bufio.Scanner
	text    string
	number  int
	err     error
}

func newLineReader(r io.Reader) (*lineReader, error) {
	buffered := bufio.NewReader(r)
	r = buffered
	if magic, _ := buffered.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		var err error
		if r, err = gzip.NewReader(buffered); err != nil {
			return nil, fmt.Errorf("the gzip data is damaged: %w", err)
		}
	}
	scanner := bufio.NewScanner(transform.NewReader(r, textunicode.BOMOverride(transform.Nop)))
	scanner.Buffer(nil, maxLine)
	scanner.Split(splitLines)
	return &lineReader{scanner: scanner}, nil
}

// next moves to the next line. It returns false at the end, and on an error.
func (l *lineReader) next() bool {
	for l.scanner.Scan() {
		l.number++
		line := l.scanner.Text()
		trimmed := strings.TrimFunc(line, isPadding)
		if i := strings.IndexFunc(trimmed, isBinary); i >= 0 {
			l.err = fmt.Errorf("line %d holds the control byte %#02x: want text with one key on each line, "+
				"plain or gzip, in UTF-8 or in UTF-16 with a byte-order mark", l.number, trimmed[i])
			return false
		}
		if trimmed != "" {
			// A tab at either end may stand beside an empty column.
			l.text = strings.TrimFunc(line, func(r rune) bool { return r != '\t' && isPadding(r) })
			return true
		}
	}
	switch l.err = l.scanner.Err(); {
	case errors.Is(l.err, bufio.ErrTooLong):
		l.err = fmt.Errorf("line %d is longer than %d bytes: want one key on each line", l.number+1, maxLine)
	case errors.Is(l.err, io.ErrUnexpectedEOF):
		l.err = fmt.Errorf("the gzip data is cut short at line %d", l.number)
	}
	return false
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
