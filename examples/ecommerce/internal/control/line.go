package control

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
)

// A line is an HTTP transport of one connection, for one goroutine. Where
// [http.Transport] passes each request through two more goroutines, a line does
// the work in the caller's, which leaves more of a shared machine to the nodes.
// It obeys a request's deadline, but not its cancellation.
type line struct {
	conn   net.Conn // nil until needed
	reader *bufio.Reader
	writer *bufio.Writer
}

// RoundTrip repeats a GET once if the server had closed the connection.
func (l *line) RoundTrip(request *http.Request) (*http.Response, error) {
	reused := l.conn != nil
	response, err := l.exchange(request)
	if err != nil && reused && request.Method == http.MethodGet && !errors.Is(err, os.ErrDeadlineExceeded) {
		return l.exchange(request)
	}
	return response, err
}

func (l *line) exchange(request *http.Request) (response *http.Response, err error) {
	if l.conn == nil {
		if err := l.dial(request); err != nil {
			return nil, err
		}
	}
	deadline, _ := request.Context().Deadline()
	if err = errors.Join(l.conn.SetDeadline(deadline), request.Write(l.writer)); err == nil {
		err = l.writer.Flush()
	}
	if err == nil {
		response, err = http.ReadResponse(l.reader, request)
	}
	if err == nil {
		// Reading it all now means that a failure cannot leave half a reply on the line.
		var body []byte
		body, err = io.ReadAll(io.LimitReader(response.Body, maxReply))
		response.Body = io.NopCloser(bytes.NewReader(body))
	}
	if err != nil {
		l.CloseIdleConnections()
		return nil, err
	}
	if response.Close {
		l.CloseIdleConnections()
	}
	return response, nil
}

func (l *line) dial(request *http.Request) error {
	dial := new(net.Dialer).DialContext
	if request.URL.Scheme == "https" {
		dial = new(tls.Dialer).DialContext
	}
	conn, err := dial(request.Context(), "tcp", net.JoinHostPort(request.URL.Hostname(), cmp.Or(request.URL.Port(), request.URL.Scheme)))
	if err == nil {
		l.conn, l.reader, l.writer = conn, bufio.NewReader(conn), bufio.NewWriter(conn)
	}
	return err
}

func (l *line) CloseIdleConnections() {
	if l.conn != nil {
		_ = l.conn.Close()
		l.conn = nil
	}
}
