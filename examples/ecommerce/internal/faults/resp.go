package faults

import (
	"bytes"
	"strconv"
)

// This file knows just enough of the Redis protocol, versions 2 and 3, to take
// whole pub/sub messages out of a stream.

var crlf = []byte("\r\n")

// replyLength returns the length of the reply that data starts with, or 0 if
// some of it has yet to arrive.
func replyLength(data []byte) int {
	at := 0
	for missing := 1; missing > 0; missing-- {
		line, _, whole := bytes.Cut(data[at:], crlf)
		if !whole {
			return 0
		}
		at += len(line) + len(crlf)
		if len(line) == 0 {
			continue
		}
		n, err := strconv.ParseInt(string(line[1:]), 10, 32)
		if err != nil || n < 0 {
			continue
		}
		switch line[0] {
		case '$', '=', '!':
			if at += int(n) + len(crlf); at > len(data) {
				return 0
			}
		case '*', '>', '~':
			missing += int(n)
		case '%':
			missing += 2 * int(n)
		}
	}
	return at
}

func isSubscribe(command []byte) bool { return startsWithWord(command, "subscribe") }

func isMessage(reply []byte) bool { return startsWithWord(reply, "message") }

// startsWithWord reports whether the first element of an array is word, or word
// after the one letter that marks the pattern and shard forms.
func startsWithWord(array []byte, word string) bool {
	if len(array) == 0 || array[0] != '*' && array[0] != '>' {
		return false
	}
	_, rest, _ := bytes.Cut(array, crlf)
	_, rest, _ = bytes.Cut(rest, crlf)
	first, _, _ := bytes.Cut(rest, crlf)
	if len(first) == len(word)+1 {
		first = first[1:]
	}
	return bytes.EqualFold(first, []byte(word))
}
