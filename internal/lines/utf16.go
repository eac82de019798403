package lines

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// withoutMark drops a byte-order mark. If that is of UTF-16, the rest becomes UTF-8.
func withoutMark(r *bufio.Reader) io.Reader {
	skips := func(mark string) bool {
		if start, _ := r.Peek(len(mark)); string(start) != mark {
			return false
		}
		_, err := r.Discard(len(mark))
		return err == nil
	}
	switch {
	case skips("\xff\xfe"):
		return &utf16Reader{from: r, order: binary.LittleEndian}
	case skips("\xfe\xff"):
		return &utf16Reader{from: r, order: binary.BigEndian}
	}
	skips("\ufeff")
	return r
}

// A utf16Reader turns UTF-16 into UTF-8. Half a character becomes U+FFFD.
type utf16Reader struct {
	from    *bufio.Reader
	order   binary.ByteOrder
	decoded bytes.Buffer
}

func (u *utf16Reader) Read(p []byte) (int, error) {
	for u.decoded.Len() < len(p) {
		next, err := u.from.Peek(4)
		if len(next) == 0 && u.decoded.Len() == 0 {
			return 0, err
		} else if len(next) == 0 {
			break
		}
		r, size := u.decode(next)
		u.decoded.WriteRune(r)
		_, _ = u.from.Discard(size) // Peek has shown that they are there
	}
	return u.decoded.Read(p)
}

// decode returns the first character of up to four bytes, and how many it takes.
func (u *utf16Reader) decode(next []byte) (r rune, size int) {
	if len(next) < 2 {
		return utf8.RuneError, len(next)
	}
	if r = rune(u.order.Uint16(next)); !utf16.IsSurrogate(r) {
		return r, 2
	}
	if len(next) == 4 {
		if r = utf16.DecodeRune(r, rune(u.order.Uint16(next[2:]))); r != utf8.RuneError {
			return r, 4
		}
	}
	return utf8.RuneError, 2
}
