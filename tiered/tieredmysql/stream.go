package tieredmysql

import (
	"context"
	"sync/atomic"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A stream has one connection for the log, and one for all its questions.
type stream struct {
	server  *server
	latest  *atomic.Pointer[string] // the source's
	start   position                // offsets count from its file
	sources gtidSources

	// These belong to Read.
	log      *dump
	spec     dblog.Spec
	tables   *catalogue
	charsets map[uint64]string

	lastHead uint64 // belongs to Head
}

func (s *stream) Read(ctx context.Context, sink dblog.Sink) error {
	return named(s.log.during(ctx, func() error { return newReader(s, sink).run(ctx) }))
}

func (s *stream) Head(ctx context.Context) (uint64, error) {
	head, err := s.end(ctx)
	if err != nil {
		return 0, named(err)
	}
	if head < s.lastHead {
		return 0, named(errReset)
	}
	s.lastHead = head
	identity, err := s.server.identify(ctx)
	if err == nil && (identity != s.server.identity || identity != *s.latest.Load()) {
		err = errManyServers
	}
	return head, named(err)
}

var errReset = broken("the log has gone back, as it does when it is reset")

// end is [server.end] as an offset.
func (s *stream) end(ctx context.Context) (uint64, error) {
	at, err := s.server.end(ctx)
	if err != nil {
		return 0, err
	}
	offset, ok := at.after(s.start)
	if !ok {
		return 0, errReset
	}
	return offset, nil
}

// Confirm has nothing to do: the server keeps its log for a set time, whoever reads it.
func (s *stream) Confirm(context.Context, string) error { return nil }

func (s *stream) Close() {
	s.log.close()
	s.server.quit()
}
