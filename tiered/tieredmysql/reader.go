package tieredmysql

import (
	"bytes"
	"context"

	"github.com/go-mysql-org/go-mysql/replication"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A reader turns a stream's events into calls of a sink.
type reader struct {
	*stream
	sink     dblog.Sink
	parser   *replication.BinlogParser // for all but rows
	unpacker unpacker
	layouts  map[*table]*layout // the last of each table
	prepared prepared
	tx       transaction

	// The catalogue is read as it is now, and the log may be behind that. A cascade
	// whose foreign key is gone would then be missed, until the statement that dropped
	// the key clears the caches. So the reported offset, on which the watermark rests,
	// stands still until the log is as new as the catalogue.
	reported, catalogueAt uint64
}

// A transaction is a group of events that starts with a GTID. The zero value is the gap between two.
type transaction struct {
	spreader
	open      bool
	ended     bool
	single    bool                // it ends with its first statement
	id        uint64              // see xaBit; on MariaDB, 0 stands for its offset
	mapped    map[tableID]*layout // nil for a table that is not watched
	held      *held               // its contents, if it is an XA transaction
	xid       uint64
	redefines bool // a watched table's definition may have changed
}

func newReader(s *stream, sink dblog.Sink) *reader {
	r := &reader{stream: s, sink: sink, parser: s.log.newParser(), layouts: map[*table]*layout{}}
	r.tx.to = sink
	return r
}

func (r *reader) run(ctx context.Context) error {
	for {
		if !r.tx.open || r.tx.ended {
			if err := r.commit(ctx); err != nil {
				return err
			}
		}
		e, restarted, err := r.log.next()
		if err != nil {
			return err
		}
		if restarted {
			// A crash can lose a commit from the log or from the tables, and a restore needs a restart too.
			r.tx = transaction{spreader: spreader{to: r.sink}, redefines: true}
			r.sink.Unknown(dblog.AllTables, "a restart of the server")
		}
		if err := r.handle(e); err != nil {
			return err
		}
	}
}

func (r *reader) commit(ctx context.Context) error {
	offset, _ := r.log.at.after(r.start)
	if offset >= r.catalogueAt {
		r.reported = offset
	}
	c := dblog.Commit{Offset: r.reported, ID: r.tx.id, Checkpoint: r.log.checkpoint()}
	if r.server.mariadb && c.ID == 0 {
		c.ID = offset
	}
	if r.tx.held != nil { // it began as an XA transaction, and ended as a plain one
		r.tx.held.release(r.sink)
	}
	redefines := r.tx.redefines
	clear(r.tx.mapped)
	r.tx = transaction{spreader: spreader{to: r.sink, values: r.tx.values}, mapped: r.tx.mapped}
	err := r.sink.Commit(c)
	if err != nil || !redefines {
		return err
	}
	clear(r.layouts)
	if r.tables, err = readCatalogue(ctx, r.server, r.spec); err == nil {
		r.catalogueAt, err = r.end(ctx)
	}
	return err
}

func (r *reader) handle(e event) error {
	switch e.EventType {
	case replication.MARIADB_GTID_EVENT, replication.GTID_EVENT, replication.GTID_TAGGED_LOG_EVENT:
		return r.begin(e)
	case replication.ANONYMOUS_GTID_EVENT:
		return broken("a transaction has no GTID, so nothing shows when it is visible")
	case replication.QUERY_EVENT, replication.MARIADB_QUERY_COMPRESSED_EVENT:
		return r.statement(e)
	case replication.TABLE_MAP_EVENT:
		return r.tableMap(e)
	case replication.WRITE_ROWS_EVENTv1, replication.UPDATE_ROWS_EVENTv1, replication.DELETE_ROWS_EVENTv1,
		replication.WRITE_ROWS_EVENTv2, replication.UPDATE_ROWS_EVENTv2, replication.DELETE_ROWS_EVENTv2,
		replication.MARIADB_WRITE_ROWS_COMPRESSED_EVENT_V1, replication.MARIADB_UPDATE_ROWS_COMPRESSED_EVENT_V1,
		replication.MARIADB_DELETE_ROWS_COMPRESSED_EVENT_V1, replication.PARTIAL_UPDATE_ROWS_EVENT:
		return r.rows(e)
	case replication.TRANSACTION_PAYLOAD_EVENT:
		if !e.truncated {
			return r.unpacker.unpack(e, r.handle)
		}
		r.anyChange("a large compressed transaction")
		r.tx.ended = true
	case replication.XID_EVENT:
		r.tx.ended = true
	case replication.XA_PREPARE_LOG_EVENT:
		return r.prepare(e)
	case replication.FORMAT_DESCRIPTION_EVENT:
		if r.tx.open {
			return broken("a file ends in the middle of a transaction")
		}
		r.parser = r.log.newParser()
		clear(r.layouts)
	case replication.EXECUTE_LOAD_QUERY_EVENT:
		r.anyChange(loggedAsText)
	case replication.STOP_EVENT, replication.PREVIOUS_GTIDS_EVENT, replication.ROWS_QUERY_EVENT, replication.VIEW_CHANGE_EVENT,
		replication.INTVAR_EVENT, replication.RAND_EVENT, replication.USER_VAR_EVENT,
		replication.BEGIN_LOAD_QUERY_EVENT, replication.APPEND_BLOCK_EVENT, replication.DELETE_FILE_EVENT,
		replication.MARIADB_ANNOTATE_ROWS_EVENT, replication.MARIADB_BINLOG_CHECKPOINT_EVENT,
		replication.MARIADB_GTID_LIST_EVENT, replication.MARIADB_START_ENCRYPTION_EVENT:
	default:
		// This includes an incident, by which the server admits that changes are missing.
		if e.Flags&replication.LOG_EVENT_IGNORABLE_F == 0 {
			return broken("the log has an event of type %d (%v)", e.EventType, e.EventType)
		}
	}
	return nil
}

func (r *reader) begin(e event) error {
	const preparedXA = 64 // one of MariaDB's flags
	gtid, err := parse[replication.Event](r.parser, e)
	if err != nil || r.tx.open {
		return broken("the start of a transaction is damaged or out of place")
	}
	r.tx.open, r.tx.single = true, true
	switch gtid := gtid.(type) {
	case *replication.MariadbGTIDEvent:
		if r.tx.single = gtid.IsStandalone(); gtid.Flags&preparedXA != 0 {
			r.hold()
		}
	case *replication.GTIDEvent:
		r.tx.id = r.sources.id(gtid)
	case *replication.GtidTaggedLogEvent:
		r.tx.id = r.sources.id(&gtid.GTIDEvent)
	}
	return nil
}

const loggedAsText = "a statement that was logged without its rows"

func (r *reader) statement(e event) error {
	query, err := parse[*replication.QueryEvent](r.parser, e)
	if err != nil || !r.tx.open {
		return broken("a statement is damaged or out of place")
	}
	text, kind := withoutSettings(upper(query.Query)), anyChange
	if !e.truncated {
		kind = classify(text)
	}
	switch kind {
	case begin:
		r.tx.single = false
	case xaStart:
		r.tx.single = false
		r.hold()
	case end:
		r.tx.ended = true
	case xaEnd:
		r.tx.xid = xidOf(text)
	case xaCommit:
		r.prepared.take(xidOf(text)).release(r.sink)
		if r.tx.ended = true; r.server.mariadb {
			r.tx.id = xaBit | xidOf(text)
		}
	case xaRollback:
		r.prepared.take(xidOf(text))
		r.tx.ended = true
	case definition:
		for _, t := range r.tables.byName {
			if name, ok := concerns(text, string(query.Schema), t.name); ok {
				verb, _ := nextWord(text)
				r.tx.unknown(t, verb+" that mentions "+name)
				r.tx.redefines = true
			}
		}
	case anyChange:
		r.anyChange(loggedAsText)
	}
	r.tx.ended = r.tx.ended || r.tx.single
	return nil
}

func (r *reader) anyChange(reason string) {
	r.tx.to.Unknown(dblog.AllTables, reason)
	r.tx.redefines = r.tx.redefines || r.tx.single // a definition stands alone
}

func (r *reader) hold() {
	r.tx.held = r.prepared.begin()
	r.tx.to = r.tx.held
}

func (r *reader) prepare(e event) error {
	if r.tx.held == nil || len(e.body()) == 0 {
		return broken("an XA transaction is prepared that did not start")
	}
	if onePhase := e.body()[0] != 0; onePhase {
		r.tx.held.release(r.sink)
	} else {
		r.prepared.keep(r.tx.xid, r.tx.held)
	}
	r.tx.held, r.tx.ended = nil, true
	return nil
}

func (r *reader) tableMap(e event) error {
	name, ok := mappedName(e.body())
	if !ok || !r.tx.open {
		return broken("a table map is damaged or out of place")
	}
	t := r.tables.find(name)
	if last := r.layouts[t]; t != nil && (last == nil || !bytes.Equal(last.mapped, e.body())) {
		r.layouts[t] = newLayout(t, e, r.log, r.charsets)
	}
	if r.tx.mapped == nil {
		r.tx.mapped = map[tableID]*layout{}
	}
	r.tx.mapped[tableID(e.body())] = r.layouts[t]
	return nil
}

func (r *reader) rows(e event) error {
	if len(e.body()) < afterFlags {
		return broken("an event of rows is damaged")
	}
	l, mapped := r.tx.mapped[tableID(e.body())]
	switch {
	case !mapped:
		r.anyChange("rows of a table that the log does not name")
	case l != nil && l.read(e, func(c change) { r.tx.change(l.table, c, 0) }) != nil:
		r.tx.unknown(l.table, "rows of "+l.table.name.String()+" that are too large or cannot be read")
	}
	return nil
}
