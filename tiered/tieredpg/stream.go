package tieredpg

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

const (
	// A slot has one reader. The server drops one that is silent for senderTimeout, so a
	// frozen follower makes way without anyone ending its connection.
	senderTimeout  = 2 * time.Second
	statusInterval = senderTimeout / 8

	// readTimeout is how long the server may be silent. It answers every status, but
	// not while it tidies up after a huge transaction.
	readTimeout = 30 * time.Second
)

var errOtherServer = errors.New("the address now leads to another server, or to one that has restarted")

// A stream has a connection for each thing that may wait: the log, the markers, and visibility.
type stream struct {
	source *source
	server string // as source.server

	log, marker, waiter *pgx.Conn
	watcher             *watcher

	start    anchor // only its lsn, unless resumed
	resumed  bool
	recovery int64 // as in a checkpoint

	delivered atomic.Uint64 // the LSN of the last commit that the sink has had
	confirmed atomic.Uint64 // how far the slot may move; 0 leaves it alone

	closing   chan struct{}
	reporting sync.WaitGroup
}

// Open implements [dblog.Source].
func (s *source) Open(ctx context.Context, spec dblog.Spec, checkpoint string) (dblog.Stream, bool, error) {
	opened := &stream{source: s, closing: make(chan struct{})}
	if err := opened.open(ctx, spec, checkpoint); err != nil {
		opened.Close()
		return nil, false, err
	}
	return opened, opened.resumed, nil
}

// positionQuery takes the time of the last crash from the statistics, which a recovery
// resets and a clean restart keeps. The postmaster's start time would miss the crash of one backend.
const positionQuery = `SELECT (pg_current_wal_flush_lsn() - '0/0')::bigint,
	coalesce((SELECT confirmed_flush_lsn - '0/0' FROM pg_replication_slots WHERE slot_name = $1), 0)::bigint,
	(extract(epoch FROM coalesce(stats_reset, pg_postmaster_start_time())) * 1000000)::bigint,
	current_setting('synchronous_standby_names') FROM pg_stat_archiver`

func (s *stream) open(ctx context.Context, spec dblog.Spec, text string) error {
	if err := s.connect(ctx, spec); err != nil {
		return err
	}
	name := objectName(spec)
	var end, slot uint64
	var standbys string
	if err := queryRow(ctx, s.marker, positionQuery, []any{name}, &end, &slot, &s.recovery, &standbys); err != nil {
		return fmt.Errorf("reading the slot's position: %w", err)
	}
	if err := standbyFaults(standbys, name).err(); err != nil {
		return err
	}
	from, ok := parseCheckpoint(text)
	if s.resumed = ok && from.recovery == s.recovery && slot <= uint64(from.lsn) && uint64(from.lsn) < end; !s.resumed {
		from = checkpoint{anchor: anchor{lsn: pglogrepl.LSN(end)}}
	}
	s.start = from.anchor

	starting, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if err := pglogrepl.StartReplication(starting, s.log.PgConn(), name, s.start.lsn, pglogrepl.StartReplicationOptions{
		Mode:       pglogrepl.LogicalReplication,
		PluginArgs: []string{`proto_version '1'`, `publication_names '` + name + `'`, `messages 'true'`},
	}); err != nil {
		return fmt.Errorf("opening the slot %s: %w", name, err)
	}
	s.reporting.Go(s.reportStatus)

	// Only now that the slot is held is it certain where the stream starts, and so which
	// transactions may be missing from it.
	s.watcher = newWatcher(s.marker, spec, s.source.create)
	if err := s.watcher.look(ctx, from.versions); err != nil {
		return err
	}
	if !s.resumed {
		s.watcher.take() // the caller clears everything
	}
	return nil
}

func (s *stream) connect(ctx context.Context, spec dblog.Spec) error {
	config, err := s.source.config(spec)
	if err != nil {
		return err
	}
	replication := config.Copy()
	replication.RuntimeParams["replication"] = "database"
	replication.RuntimeParams["wal_sender_timeout"] = strconv.FormatInt(senderTimeout.Milliseconds(), 10)
	if s.log, s.server, err = s.source.connect(ctx, replication); err != nil {
		return fmt.Errorf("connecting for replication: %w", err)
	}
	for _, conn := range []**pgx.Conn{&s.marker, &s.waiter} {
		var server string
		if *conn, server, err = s.source.connect(ctx, config); err != nil {
			return err
		}
		if server != s.server {
			return errOtherServer
		}
	}
	return nil
}

// reportStatus keeps the slot, and moves it, even while the sink blocks. It alone
// writes to the connection. If it cannot, the server hangs up and Read fails.
func (s *stream) reportStatus() {
	ticker := time.NewTicker(statusInterval)
	defer ticker.Stop()
	for closed := false; !closed; {
		select {
		case <-ticker.C:
		case <-s.closing:
			closed = true // one last time, for the latest position
		}
		status := pglogrepl.StandbyStatusUpdate{WALWritePosition: pglogrepl.LSN(s.confirmed.Load()), ReplyRequested: true}
		if pglogrepl.SendStandbyStatusUpdate(context.Background(), s.log.PgConn(), status) != nil {
			return
		}
	}
}

// Head implements [dblog.Stream]. It commits a marker, which comes back through the
// stream behind every earlier commit, even one that had not reached the disk. Markers
// also give the slot somewhere to move to while the tables are idle.
func (s *stream) Head(ctx context.Context) (offset uint64, err error) {
	if *s.source.server.Load() != s.server {
		return 0, errOtherServer
	}
	// The watcher's news is posted first, so it goes out with a commit no later than the marker.
	if err := s.watcher.look(ctx, ""); err != nil {
		return 0, err
	}
	const mark = `SELECT (pg_logical_emit_message(true, 'tiercache', ''::text) - '0/0')::bigint`
	if err := queryRow(ctx, s.marker, mark, nil, &offset); err != nil {
		return 0, fmt.Errorf("writing a marker to the log: %w", err)
	}
	return offset, nil
}

// Confirm implements [dblog.Stream].
func (s *stream) Confirm(_ context.Context, text string) error {
	// A checkpoint from another history of the database must not move the slot.
	if c, ok := parseCheckpoint(text); ok && uint64(c.lsn) <= s.delivered.Load() {
		s.confirmed.Store(max(s.confirmed.Load(), uint64(c.lsn)))
	}
	return nil
}

// Close implements [dblog.Stream].
func (s *stream) Close() {
	if s.log != nil {
		_ = s.log.PgConn().Conn().SetWriteDeadline(time.Now().Add(closeTimeout))
	}
	close(s.closing)
	s.reporting.Wait()
	hangUp(s.log)
	hangUp(s.marker)
	hangUp(s.waiter)
}
