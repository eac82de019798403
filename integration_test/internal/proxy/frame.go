package proxy

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
)

// A Frame is one command, reply or pub/sub message.
type Frame struct {
	Data       []byte
	FromServer bool
	Subscriber bool // the connection has asked to subscribe, other than to a Sentinel's events
}

// IsMessage reports whether the frame is a published message on its way to a subscriber.
func (f Frame) IsMessage() bool {
	return f.FromServer && f.Subscriber && messageStart.Match(f.Data)
}

var (
	messageStart = regexp.MustCompile(`^[*>][34]\r\n\$[78]\r\n[ps]?message\r\n`)

	// A Sentinel's channels start with a plus. A client subscribes to them to
	// follow a failover, and faults of messages are not meant for that connection.
	subscribeStart = regexp.MustCompile(`^\*\d+\r\n\$\d+\r\n(?i:[ps]?subscribe)\r\n\$\d+\r\n[^+]`)
)

// Contains reports whether the frame holds some text.
func (f Frame) Contains(text string) bool { return bytes.Contains(f.Data, []byte(text)) }

// Args returns a command's words, or nil for a frame from the server.
func (f Frame) Args() (args []string) {
	if f.FromServer {
		return nil
	}
	_, rest, _ := bytes.Cut(f.Data, crlf)
	for len(rest) > 0 {
		head, body, _ := bytes.Cut(rest, crlf)
		n, _ := strconv.Atoi(string(head[1:]))
		args, rest = append(args, string(body[:n])), body[n+len(crlf):]
	}
	return args
}

// Command is the inverse of [Frame.Args].
func Command(args ...string) []byte {
	data := fmt.Appendf(nil, "*%d\r\n", len(args))
	for _, arg := range args {
		data = fmt.Appendf(data, "$%d\r\n%s\r\n", len(arg), arg)
	}
	return data
}

var crlf = []byte("\r\n")

// readFrame reads one RESP2 or RESP3 value, with all that is nested in it.
func readFrame(r *bufio.Reader) (data []byte, err error) {
	for values := 1; values > 0; values-- {
		line, err := r.ReadBytes('\n')
		if err != nil {
			return nil, err
		}
		data = append(data, line...)
		n, err := strconv.Atoi(string(bytes.TrimSpace(line[1:])))
		if err != nil || n < 0 {
			continue
		}
		switch line[0] {
		case '*', '>', '~':
			values += n
		case '%':
			values += 2 * n
		case '$', '=', '!':
			start := len(data)
			data = slices.Grow(data, n+len(crlf))[:start+n+len(crlf)]
			if _, err := io.ReadFull(r, data[start:]); err != nil {
				return nil, err
			}
		}
	}
	return data, nil
}
