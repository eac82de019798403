// Package tieredmysql lets package follow read the binary log of MariaDB (10.5 or
// later) or MySQL (8.0 or later).
//
// The server needs log_bin, binlog_format=ROW and binlog_row_metadata=FULL, and
// MySQL needs gtid_mode=ON. The user needs REPLICATION SLAVE, REPLICATION CLIENT,
// and SELECT on the followed tables, which must be InnoDB's. [follow.Start] checks
// all that, and its error says how to mend what is missing.
//
// The follower holds two connections. It writes nothing to the database, and
// leaves nothing there to remove.
package tieredmysql

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/tiercache/tiercache/tiered/follow"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// Options says which database to follow.
type Options struct {
	// DSN is the primary's address in the form that go-sql-driver/mysql takes, such as
	// "user:password@tcp(db:3306)/shop?tls=true". Its database is that of the tables
	// that are named without one. Of its parameters, only tls and timeout count.
	DSN string
}

// New returns a source for [follow.Options]. It does not connect, and a mistake in
// the options is reported by [follow.Start].
func New(options Options) follow.Source {
	config, err := parseDSN(options.DSN)
	return &source{dial: func(ctx context.Context) (*server, error) {
		if err != nil {
			return nil, err
		}
		return connectToServer(ctx, config)
	}}
}

type source struct {
	dial func(context.Context) (*server, error) // it has the password, where printing cannot reach it
	// latest identifies the server that took the last connection. After a failover, a
	// stream from any other would go on showing that nothing changes.
	latest atomic.Pointer[string]
}

func (s *source) connect(ctx context.Context) (*server, error) {
	server, err := s.dial(ctx)
	if err == nil {
		s.latest.Store(&server.identity)
	}
	return server, err
}

func (s *source) Check(ctx context.Context, spec dblog.Spec) (dblog.Findings, error) {
	server, err := s.connect(ctx)
	if err != nil {
		return dblog.Findings{}, named(err)
	}
	defer server.quit()
	var findings dblog.Findings
	unfit := server.check(ctx)
	tables, err := readCatalogue(ctx, server, spec)
	if err == nil {
		findings.Columns, err = tables.describe(server, spec)
	}
	return findings, named(errors.Join(unfit, err))
}

func (s *source) Open(ctx context.Context, spec dblog.Spec, checkpoint string) (dblog.Stream, bool, error) {
	server, err := s.connect(ctx)
	if err != nil {
		return nil, false, named(err)
	}
	stream, resumed, err := s.open(ctx, server, spec, checkpoint)
	if err != nil {
		server.quit()
		return nil, false, named(err)
	}
	return stream, resumed, nil
}

func (s *source) open(ctx context.Context, server *server, spec dblog.Spec, checkpoint string) (_ *stream, resumed bool, err error) {
	charsets, err := server.charsets(ctx)
	if err != nil {
		return nil, false, err
	}
	log, err := s.resume(ctx, server, checkpoint)
	if err != nil {
		return nil, false, err
	}
	if resumed = log != nil; !resumed {
		end, err := server.end(ctx)
		if err != nil {
			return nil, false, err
		}
		if log, err = s.dump(ctx, server, end); err != nil {
			return nil, false, err
		}
	}
	// Only now, so that any later change to a definition is in the stream.
	tables, err := readCatalogue(ctx, server, spec)
	if err != nil {
		log.close()
		return nil, false, err
	}
	return &stream{server: server, latest: &s.latest, log: log, start: log.at, spec: spec, tables: tables, charsets: charsets}, resumed, nil
}

// resume returns nil unless the checkpoint is in a file that this server still has.
// Whether the server was restarted since then shows later, in the log.
func (s *source) resume(ctx context.Context, server *server, checkpoint string) (*dump, error) {
	at, ok := parseCheckpoint(checkpoint)
	if !ok {
		return nil, nil
	}
	log, err := s.dump(ctx, server, at)
	switch {
	case errors.Is(err, dblog.ErrBroken): // the file is purged, or too short
		return nil, nil
	case err != nil:
		return nil, err
	case log.checkpoint() != checkpoint: // another file has its name
		log.close()
		return nil, nil
	}
	return log, nil
}

// dump opens the log of the server to which first is connected.
func (s *source) dump(ctx context.Context, first *server, from position) (*dump, error) {
	second, err := s.connect(ctx)
	if err != nil {
		return nil, err
	}
	if second.identity != first.identity {
		second.quit()
		return nil, errManyServers
	}
	log, err := startDump(ctx, second, from)
	if err != nil {
		second.close()
	}
	return log, err
}

func named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("tieredmysql: %w", err)
}
