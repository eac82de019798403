// Package dblog is the contract between package follow, which knows no database,
// and the modules that read one database's log.
//
// A driver turns the log into rows and commits, and answers two questions: how far
// the log has got, and whether a commit is visible yet. Package follow does the
// rest: it chooses the node that follows, retries, makes keys, bounds memory, and
// keeps the checkpoint and the watermark.
//
// The drivers are modules of their own, so a program can join an old driver to a
// new library. Add to this package, and change nothing in it.
package dblog

import (
	"context"
	"errors"
)

// A Source is a database whose log can be read. It is safe for concurrent use, and
// holds no connection outside a call or a Stream. Every method of a Source or a
// Stream returns soon after its context ends. No error may hold a password.
type Source interface {
	// Check examines the server's settings, the user's privileges and the tables, and
	// creates what the user has allowed it to. Its error gives the statement or the
	// setting that mends each fault. Every node calls it at start, perhaps at the same
	// moment. The follower calls it again before each Open, and every few seconds.
	Check(ctx context.Context, spec Spec) (Findings, error)

	// Open starts to read just after a [Commit.Checkpoint], which may be from another
	// node or release, or be garbage. If that is empty, or if there is any doubt that
	// the log goes on from it unbroken, Open starts wherever it can and reports that
	// it has not resumed. The caches are then cleared. A failure that may pass, such as
	// a server that is away or a slot that is in use, is an error, and Open is called again.
	//
	// ctx bounds the call only. Two nodes may have a stream open for a while.
	Open(ctx context.Context, spec Spec, checkpoint string) (stream Stream, resumed bool, err error)
}

// A Stream is one connection's worth of the log. It never reconnects: after an error
// from any method, the follower closes it and opens another.
//
// Read, Head and Confirm each have a goroutine of their own, and Settle and
// AwaitVisible share a fourth. So those four may run at once. All must be answered
// by the server that the log comes from, and fail if another has taken its address.
type Stream interface {
	// Read hands the log to sink, in commit order, until ctx ends or it fails. It
	// must notice a dead connection by itself. The sink blocks while the follower is behind.
	Read(ctx context.Context, sink Sink) error

	// Head returns an offset such that every commit that was visible to anyone before
	// the call has been handed to the sink once a Commit with at least that offset has.
	// Such a Commit must come promptly even if the database is idle, unless it has
	// come already. Head is called about ten times a second, and the watermark rests on it.
	Head(ctx context.Context) (offset uint64, err error)

	// AwaitVisible returns once a new query on any connection would see all the commits.
	// They are in order, and each had a Row or an Unknown. The slice is not kept.
	AwaitVisible(ctx context.Context, commits []Commit) error

	// Settle returns once every commit that the stream will not deliver, because it
	// came before the stream's start or before its table was followed, is visible. It
	// is called after Open, if caches are to be cleared for such commits.
	Settle(ctx context.Context) error

	// Confirm says that a checkpoint is stored, so the log up to it is no longer needed.
	Confirm(ctx context.Context, checkpoint string) error

	// Close releases the connections, without waiting on a server that is silent. It is
	// called once, after the other methods have returned.
	Close()
}

// ErrBroken is wrapped in an error from a Stream to say that opening it again at the
// checkpoint would not help, as with an event that cannot be parsed. The next Open
// gets no checkpoint, and must start past the fault.
var ErrBroken = errors.New("the log cannot be followed from the checkpoint")

// A Sink takes what a Stream reads. Only the goroutine in Read may call it. A table
// is given by its index in Spec.Tables.
//
// Rows and Unknowns belong to the next Commit. It is harmless to report too much, such
// as rows that were rolled back, or to report a transaction again.
type Sink interface {
	// Row reports one image of a changed row: the new one of an insert, the old one of
	// a delete, and each of the two of an update, even if no listed column changed.
	// There is one value for each of the table's Columns. Nothing is kept after the call.
	Row(table int, values []Value)

	// Unknown reports that any row of a table may have changed, as by TRUNCATE, DDL or
	// a logged statement. The reason is for the log: a few words, with no row data.
	Unknown(table int, reason string)

	// Commit ends a transaction. With no Row or Unknown before it, it only reports
	// progress, and must not be called in the middle of a transaction. Read starts with
	// one of those, for the place where the stream starts. An error means that Read must return.
	Commit(c Commit) error
}

// AllTables stands for every table in [Sink.Unknown].
const AllTables = -1

// A Commit is a place in the log between two transactions.
type Commit struct {
	// Offset never decreases within a Stream, and means nothing outside it.
	Offset uint64
	// ID is for the driver's own use in AwaitVisible, such as a transaction id.
	ID uint64
	// Checkpoint lets Open resume here. It is stored in Redis, so it is text that starts
	// with a version number. Empty means that the last one still stands.
	Checkpoint string
}
