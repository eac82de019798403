package tieredpg

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A reader hands a stream's messages to a sink.
type reader struct {
	stream    *stream
	sink      dblog.Sink
	relations map[uint32]*relation

	current  anchor // the transaction that is being read
	atAnchor bool   // it is the checkpoint's, which has been dealt with
}

// Read implements [dblog.Stream].
func (s *stream) Read(ctx context.Context, sink dblog.Sink) error {
	r := reader{stream: s, sink: sink, relations: map[uint32]*relation{}, atAnchor: s.resumed}
	r.reportNews()
	if err := sink.Commit(dblog.Commit{Offset: uint64(s.start.lsn)}); err != nil {
		return err
	}
	conn := s.log.PgConn().Conn()
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()
	for {
		_ = conn.SetReadDeadline(time.Now().Add(readTimeout)) // if this fails, so does the read
		if err := ctx.Err(); err != nil {
			return err
		}
		// PgConn's own ReceiveMessage writes when it fails, and so would race with reportStatus.
		message, err := s.log.PgConn().Frontend().Receive()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			return err
		}
		if err := r.receive(message); err != nil {
			return err
		}
	}
}

func (r *reader) receive(message pgproto3.BackendMessage) error {
	switch m := message.(type) {
	case *pgproto3.CopyData:
		if len(m.Data) == 0 || m.Data[0] != pglogrepl.XLogDataByteID {
			return nil // a keepalive, which the next status answers
		}
		change, err := parse(m.Data[1:])
		if err != nil {
			return fmt.Errorf("%w: a message cannot be parsed: %w", dblog.ErrBroken, err)
		}
		return r.apply(change)
	case *pgproto3.ErrorResponse:
		err := pgconn.ErrorResponseToPgError(m)
		// Trouble with the connection, a lack of resources and an operator's doing may pass.
		// Anything else, such as a publication that was missing, is met again at this place.
		if hasCode(err, "08", "53", "57") {
			return err
		}
		return fmt.Errorf("%w: %w", dblog.ErrBroken, err)
	case *pgproto3.CopyDone, *pgproto3.CommandComplete:
		return errors.New("the server ended the stream")
	}
	return nil
}

func parse(data []byte) (message pglogrepl.Message, err error) {
	defer func() {
		if recover() != nil { // pglogrepl trusts the lengths in a message
			err = errors.New("it is cut short")
		}
	}()
	record, err := pglogrepl.ParseXLogData(data)
	if err != nil {
		return nil, err
	}
	return pglogrepl.Parse(record.WALData)
}

func (r *reader) apply(message pglogrepl.Message) error {
	switch m := message.(type) {
	case *pglogrepl.BeginMessage:
		if r.current = anchorOf(m); r.atAnchor && r.current != r.stream.start {
			return fmt.Errorf("%w: the log does not have the checkpoint's transaction", dblog.ErrBroken)
		}
	case *pglogrepl.RelationMessage:
		r.relations[m.RelationID] = &relation{RelationMessage: m}
	case *pglogrepl.InsertMessage:
		return r.change(m.RelationID, rowChange{after: m.Tuple})
	case *pglogrepl.UpdateMessage:
		return r.change(m.RelationID, rowChange{existed: true, before: m.OldTuple, after: m.NewTuple,
			wholeBefore: m.OldTupleType == pglogrepl.UpdateMessageTupleTypeOld})
	case *pglogrepl.DeleteMessage:
		return r.change(m.RelationID, rowChange{existed: true, before: m.OldTuple,
			wholeBefore: m.OldTupleType == pglogrepl.DeleteMessageTupleTypeOld})
	case *pglogrepl.TruncateMessage:
		r.truncate(m.RelationIDs)
	case *pglogrepl.CommitMessage:
		r.atAnchor = false
		versions := r.reportNews()
		r.stream.delivered.Store(uint64(r.current.lsn))
		return r.sink.Commit(dblog.Commit{Offset: uint64(r.current.lsn), ID: uint64(r.current.xid),
			Checkpoint: checkpoint{r.current, r.stream.recovery, versions}.String()})
	}
	return nil
}

func (r *reader) change(oid uint32, change rowChange) error {
	rel := r.relations[oid]
	if rel == nil || !change.fits(len(rel.Columns)) {
		return fmt.Errorf("%w: a row does not match its table's description", dblog.ErrBroken)
	}
	if !r.atAnchor {
		for _, p := range rel.projections(r.stream.watcher.catalog.Load()) {
			p.report(r.sink, change)
		}
	}
	return nil
}

func (r *reader) truncate(oids []uint32) {
	if r.atAnchor {
		return
	}
	c := r.stream.watcher.catalog.Load()
	for _, oid := range oids {
		for _, table := range c.tablesByPart[oid] {
			r.sink.Unknown(table, "TRUNCATE")
		}
	}
}

// reportNews passes on the watcher's news, and returns the versions for the next checkpoint.
func (r *reader) reportNews() (versions string) {
	found, versions := r.stream.watcher.take()
	for _, n := range found {
		r.sink.Unknown(n.table, n.reason)
	}
	return versions
}
