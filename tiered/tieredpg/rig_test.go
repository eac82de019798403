package tieredpg

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// patience is generous, for a machine that is starved of CPU.
const patience = time.Minute

// A rig is a database of its own, and a follower's name.
type rig struct {
	*testing.T
	url    string
	conn   *pgx.Conn
	source dblog.Source
	spec   dblog.Spec
	name   string // of the slot and the publication
}

var rigs atomic.Int64

func newRig(t *testing.T, server *testserver.Database) *rig {
	name := fmt.Sprint("test", rigs.Add(1))
	admin := &rig{T: t, url: server.PostgresURL("postgres")}
	admin.conn = admin.connect()
	admin.exec(`CREATE DATABASE ` + name)
	r := &rig{T: t, url: server.PostgresURL(name), spec: dblog.Spec{Name: name}, name: "tiercache_" + name}
	r.conn, r.source = r.connect(), New(Options{URL: r.url, Create: true})
	return r
}

// each runs tests one after another on one server.
func each(t *testing.T, server *testserver.Database, tests ...any) {
	for i := 0; i < len(tests); i += 2 {
		t.Run(tests[i].(string), func(t *testing.T) { tests[i+1].(func(*rig))(newRig(t, server)) })
	}
}

func (r *rig) connect() *pgx.Conn {
	conn, err := pgx.Connect(r.Context(), r.url)
	require.NoError(r, err)
	r.Cleanup(func() { hangUp(conn) })
	return conn
}

// session returns the rig with another connection, on which it has run statements.
func (r *rig) session(statements ...string) *rig {
	other := *r
	other.conn = r.connect()
	other.exec(statements...)
	return &other
}

func (r *rig) exec(statements ...string) {
	r.Helper()
	for _, statement := range statements {
		_, err := r.conn.Exec(r.Context(), statement)
		require.NoError(r, err, statement)
	}
}

func (r *rig) holds(condition string) (holds bool) {
	r.Helper()
	require.NoError(r, r.conn.QueryRow(r.Context(), `SELECT coalesce((`+condition+`), false)`).Scan(&holds), condition)
	return holds
}

func (r *rig) await(condition string) {
	r.Helper()
	for deadline := time.Now().Add(patience); !r.holds(condition); time.Sleep(5 * time.Millisecond) {
		require.True(r, time.Now().Before(deadline), "gave up waiting for %s", condition)
	}
}

// slotHas is a condition on the follower's slot.
func (r *rig) slotHas(condition string) string {
	return `SELECT ` + condition + ` FROM pg_replication_slots WHERE slot_name = '` + r.name + `'`
}

// configure changes a setting of the server until the test ends.
func (r *rig) configure(name, value string) {
	r.exec(`ALTER SYSTEM SET `+name+` = '`+value+`'`, `SELECT pg_reload_conf()`)
	r.await(`current_setting('` + name + `') = '` + value + `'`)
	r.Cleanup(func() {
		for _, statement := range []string{`ALTER SYSTEM RESET ` + name, `SELECT pg_reload_conf()`} {
			_, err := r.conn.Exec(context.Background(), statement)
			require.NoError(r, err)
		}
		for now := value; now == value; {
			require.NoError(r, r.conn.QueryRow(context.Background(), `SELECT current_setting($1)`, name).Scan(&now))
		}
	})
}

// tables sets what to follow. Each is a name and its columns, between spaces.
func (r *rig) tables(tables ...string) {
	r.spec.Tables = nil
	for _, t := range tables {
		words := strings.Fields(t)
		r.spec.Tables = append(r.spec.Tables, dblog.Table{Name: words[0], Columns: words[1:]})
	}
}

func (r *rig) check() dblog.Findings {
	r.Helper()
	findings, err := r.source.Check(r.Context(), r.spec)
	require.NoError(r, err)
	return findings
}

func (r *rig) refusal() error {
	r.Helper()
	_, err := r.source.Check(r.Context(), r.spec)
	require.Error(r, err)
	return err
}

var mendPattern = regexp.MustCompile(`(?m)run: (.*);$`)

// mend runs the statements in an error, as a person would.
func (r *rig) mend(err error) {
	r.Helper()
	mends := mendPattern.FindAllStringSubmatch(err.Error(), -1)
	require.NotEmpty(r, mends, "no statement in: %v", err)
	for _, m := range mends {
		r.exec(strings.Split(m[1], "; ")...)
	}
}

// follow checks the tables and opens a fresh stream.
func (r *rig) follow(tables ...string) *tail {
	r.Helper()
	r.tables(tables...)
	r.check()
	return r.open("")
}

// A tail is a stream that is being read.
type tail struct {
	dblog.Stream
	rig     *rig
	resumed bool

	ctx     context.Context
	events  []string // of the transaction being read
	commits chan commit
	err     error // Read's, once commits is closed
	close   func()

	last    dblog.Commit   // that catchUp took
	changes []dblog.Commit // those of them that had events
}

type commit struct {
	dblog.Commit
	events []string
}

// open waits for the slot to be free.
func (r *rig) open(checkpoint string) *tail {
	r.Helper()
	r.await(r.slotHas(`NOT active`))
	stream, resumed, err := r.source.Open(r.Context(), r.spec, checkpoint)
	require.NoError(r, err)
	ctx, cancel := context.WithCancel(context.Background())
	t := &tail{Stream: stream, rig: r, resumed: resumed, ctx: ctx, commits: make(chan commit)}
	go func() {
		defer close(t.commits)
		t.err = stream.Read(ctx, t)
	}()
	t.close = func() {
		cancel()
		for open := true; open; { // until Read has returned
			_, open = <-t.commits
		}
		stream.Close()
		t.close = func() {}
	}
	r.Cleanup(func() { t.close() })
	return t
}

// Row notes "table: value value", with - for NULL and ? for a missing value.
func (t *tail) Row(table int, values []dblog.Value) {
	event := t.rig.spec.Tables[table].Name + ":"
	for _, v := range values {
		event += " " + map[dblog.State]string{dblog.Null: "-", dblog.Missing: "?"}[v.State] + string(v.Data)
	}
	t.events = append(t.events, event)
}

func (t *tail) Unknown(table int, _ string) {
	t.events = append(t.events, t.rig.spec.Tables[table].Name+" unknown")
}

// Commit blocks until the test takes it.
func (t *tail) Commit(c dblog.Commit) error {
	select {
	case t.commits <- commit{c, t.events}:
		t.events = nil
		return nil
	case <-t.ctx.Done():
		return t.ctx.Err()
	}
}

// tryCatchUp returns the events up to the head of the log.
func (t *tail) tryCatchUp() (events []string, err error) {
	head, err := t.Head(t.rig.Context())
	for err == nil && t.last.Offset < head {
		select {
		case c, open := <-t.commits:
			if !open {
				return events, t.err
			}
			require.GreaterOrEqual(t.rig, c.Offset, t.last.Offset)
			if t.last, events = c.Commit, append(events, c.events...); len(c.events) > 0 {
				t.changes = append(t.changes, c.Commit)
			}
		case <-time.After(patience):
			require.Fail(t.rig, "the stream did not reach its head")
		}
	}
	return events, err
}

// expect requires exactly these events up to the head of the log.
func (t *tail) expect(want ...string) {
	t.rig.Helper()
	got, err := t.tryCatchUp()
	require.NoError(t.rig, err)
	require.Equal(t.rig, want, got)
}

// stop confirms all that was taken, closes the stream and returns its checkpoint.
func (t *tail) stop() string {
	require.NoError(t.rig, t.Confirm(t.rig.Context(), t.last.Checkpoint))
	t.close()
	t.rig.await(t.rig.slotHas(`NOT active`))
	return t.last.Checkpoint
}
