package tieredpg

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

const createItems = `CREATE TABLE items (id int PRIMARY KEY, kind text)`

func (r *rig) requireNothingCreated() {
	r.Helper()
	require.False(r, r.holds(`EXISTS (SELECT FROM pg_publication) OR EXISTS (`+r.slotHas(`1`)+`)`))
}

func nothingIsCreatedUnlessAllowed(r *rig) {
	r.exec(createItems, `CREATE SCHEMA "Odd; one"`, `CREATE TABLE "Odd; one"."it's" (id int PRIMARY KEY)`)
	r.source = New(Options{URL: r.url})
	r.spec.Tables = []dblog.Table{{Name: `"Odd; one"."it's"`}, {Name: "ITEMS", Columns: []string{"ID"}}, {Name: "public.items"}}
	err := r.refusal()
	r.requireNothingCreated()
	for _, m := range mendPattern.FindAllStringSubmatch(err.Error(), -1) {
		r.exec(m[1])
	}
	r.check()
	t := r.open("")
	r.exec(`INSERT INTO items VALUES (1)`, `INSERT INTO "Odd; one"."it's" VALUES (2)`)
	t.expect("ITEMS: 1", "public.items:", `"Odd; one"."it's":`)
}

func previewCreatesNothing(r *rig) {
	r.exec(createItems)
	r.tables("items id")
	r.spec.Preview = true
	findings := r.check()
	assert.True(r, findings.Pending)
	assert.Equal(r, [][]dblog.Column{{{Type: dblog.Integer}}}, findings.Columns)
	r.requireNothingCreated()
	_, err := New(Options{URL: r.url}).Check(r.Context(), r.spec)
	assert.ErrorContains(r, err, "set Options.Create")

	for _, r.spec.Preview = range []bool{false, true} {
		assert.False(r, r.check().Pending)
	}
}

func misspeltColumnGetsAHint(r *rig) {
	r.exec(`CREATE TABLE "User" ("userId" int PRIMARY KEY)`)
	for _, column := range []string{`"userId"`, "userid"} {
		r.tables(`"User" ` + column)
		assert.ErrorContains(r, r.refusal(), "no quotes, so write userId")
	}
	r.tables(`"User" userId`)
	r.check()
}

func nodesStartTogether(r *rig) {
	r.exec(createItems, `CREATE TABLE later (id int PRIMARY KEY)`)
	for _, tables := range [][]string{{"items id"}, {"items id", "later id"}} {
		r.tables(tables...)
		var nodes sync.WaitGroup
		for range 6 {
			nodes.Go(func() {
				_, err := New(Options{URL: r.url, Create: true}).Check(r.Context(), r.spec)
				assert.NoError(r, err)
			})
		}
		nodes.Wait()
	}
	t := r.open("")
	r.exec(`INSERT INTO later VALUES (1)`)
	t.expect("later: 1")
}

func hiddenTablesAreRefused(r *rig) {
	r.exec(createItems, `CREATE VIEW seen AS TABLE items`, `CREATE MATERIALIZED VIEW kept AS TABLE items`)
	for table, want := range map[string]string{
		"absent id":           `no table "absent"`,
		"items colour":        `no column "colour"`,
		"seen id":             "public.seen is not a plain table",
		"kept id":             "public.kept is not a plain table",
		"a.b.c.d":             `looking up the table "a.b.c.d"`,
		"items;DROP/**/items": `"items;DROP/**/items"`,
	} {
		r.tables(table)
		assert.ErrorContains(r, r.refusal(), want)
	}
	r.requireNothingCreated()
}

func statementsMendTheirFaults(r *rig) {
	r.exec(createItems)
	r.tables("items id")
	r.check()
	r.source = New(Options{URL: r.url})
	alter := `ALTER PUBLICATION ` + r.name
	for _, fault := range []struct{ statement, table, want string }{
		{alter + ` SET (publish = 'insert, update, delete')`, "items id", "leaves out some kinds"},
		{alter + ` SET TABLE items WHERE (id > 5)`, "items id", "row filter"},
		{alter + ` SET TABLE items (id)`, "items id", "column list"},
		{alter + ` DROP TABLE items`, "items id", "lacks public.items"},
		{`CREATE TABLE heir (PRIMARY KEY (id)) INHERITS (items)`, "items id", "lacks public.heir"},
		{`SELECT 1`, "items kind", `old value of the column "kind" of public.heir`},
		{`CREATE UNLOGGED TABLE brief (id int PRIMARY KEY)`, "brief id", "not logged"},
		{`CREATE TABLE late (id int PRIMARY KEY DEFERRABLE)`, "late id", "no primary key"},
		{`CREATE TABLE wide (id int, x int, PRIMARY KEY (id) INCLUDE (x))`, "wide x", `old value of the column "x"`},
		{`CREATE TABLE whole (id int PRIMARY KEY) PARTITION BY LIST (id); CREATE TABLE part PARTITION OF whole DEFAULT;` +
			alter + ` SET (publish_via_partition_root)`, "part id", "under another name"},
	} {
		r.exec(fault.statement)
		r.tables(fault.table)
		err := r.refusal()
		require.ErrorContains(r, err, fault.want)
		r.mend(err)
		r.check()
	}
}

func keylessTableIsNotPublished(r *rig) {
	r.exec(createItems, `CREATE TABLE notes (id int)`, `INSERT INTO notes VALUES (1)`)
	r.tables("items id", "notes")
	assert.ErrorContains(r, r.refusal(), "ALTER TABLE public.notes REPLICA IDENTITY FULL")
	r.requireNothingCreated()
	r.exec(`UPDATE notes SET id = 2`)
}

func keylessPartitionIsNotPublished(r *rig) {
	r.exec(`CREATE TABLE notes (id int) PARTITION BY LIST (id)`,
		`CREATE TABLE first PARTITION OF notes FOR VALUES IN (1)`, `ALTER TABLE first REPLICA IDENTITY FULL`)
	t := r.follow("notes id")
	r.exec(`CREATE TABLE second PARTITION OF notes FOR VALUES IN (2)`, `INSERT INTO notes VALUES (2)`, `DELETE FROM notes`)
	_, err := t.tryCatchUp()
	assert.ErrorContains(r, err, "ALTER TABLE public.second REPLICA IDENTITY FULL")
}

func generatedColumnsBreakNothing(r *rig) {
	r.exec(`CREATE TABLE sums (id int PRIMARY KEY, twice int GENERATED ALWAYS AS (2 * id) STORED)`, `ALTER TABLE sums REPLICA IDENTITY FULL`)
	t := r.follow("sums id")
	r.exec(`INSERT INTO sums VALUES (1)`, `UPDATE sums SET id = 2`)
	t.expect("sums: 1", "sums: 1", "sums: 2")
	t.stop()
	if r.tables("sums twice"); r.holds(`current_setting('server_version_num')::int < 180000`) {
		assert.ErrorContains(r, r.refusal(), `generated column "twice"`)
		return
	}
	t = r.follow("sums twice")
	r.exec(`UPDATE sums SET id = 3`)
	t.expect("sums: 4", "sums: 6")
	r.exec(`CREATE TABLE lazy (id int, twice int GENERATED ALWAYS AS (2 * id) VIRTUAL)`, `ALTER TABLE lazy REPLICA IDENTITY FULL`)
	r.tables("lazy id")
	assert.ErrorContains(r, r.refusal(), `virtual column "twice"`)
}

func leastPrivileges(r *rig) {
	r.exec(createItems, `CREATE ROLE "the reader" LOGIN PASSWORD 'hush-hush'`, `ALTER ROLE "the reader" SET default_transaction_read_only = on`,
		`DO $$ BEGIN EXECUTE (SELECT 'REVOKE ALL ON FUNCTION ' || string_agg(oid::regprocedure::text, ', ') || ' FROM PUBLIC'
			FROM pg_proc WHERE proname = 'pg_logical_emit_message'); END $$`)
	u, err := url.Parse(r.url + "&pool_max_conns=4&timezone=Asia/Tokyo")
	require.NoError(r, err)
	r.tables("items id")

	u.User = url.UserPassword("the reader", "hush-wrong")
	r.source = New(Options{URL: u.String(), Create: true})
	err = r.refusal()
	assert.ErrorContains(r, err, "password authentication failed")
	assert.NotContains(r, err.Error(), "hush")

	u.User = url.UserPassword("the reader", "hush-hush")
	r.source = New(Options{URL: u.String(), Create: true})
	for _, want := range []string{`ALTER ROLE "the reader" REPLICATION`, "as a user who may, run: CREATE PUBLICATION"} {
		err = r.refusal()
		require.ErrorContains(r, err, want)
		r.mend(err)
	}
	t := r.follow("items id")
	r.exec(`INSERT INTO items VALUES (1)`)
	t.expect("items: 1")
}

func foreignSlotIsRefused(r *rig) {
	r.exec(createItems)
	r.tables("items id")
	r.check()
	r.source = New(Options{URL: strings.Replace(r.url, "/"+r.spec.Name, "/postgres", 1), Create: true})
	r.tables()
	assert.ErrorContains(r, r.refusal(), "give this follower another name")
}

func neverASynchronousStandby(r *rig) {
	r.exec(createItems)
	t := r.follow("items id")
	r.configure("synchronous_standby_names", "*")
	assert.ErrorContains(r, r.refusal(), "synchronous_standby_names")
	for deadline := time.Now().Add(patience); ; { // each connection reloads in its own time
		if _, err := t.tryCatchUp(); err != nil {
			require.ErrorContains(r, err, "synchronous_standby_names")
			break
		}
		require.True(r, time.Now().Before(deadline))
	}
	t.stop()
	_, _, err := r.source.Open(r.Context(), r.spec, "")
	assert.ErrorContains(r, err, "synchronous_standby_names")
}

func TestStandbyNamesAreReadAsTheServerReadsThem(t *testing.T) {
	for setting, refused := range map[string]bool{
		``: false, `east, west`: false, `tiercache_shop2`: false, `"a*"`: false,
		`*`: true, `ANY 1 (east,*)`: true, `2("*")`: true, `FIRST 1 (TierCache_Shop)`: true,
	} {
		assert.Equal(t, refused, len(standbyFaults(setting, "tiercache_shop")) > 0, setting)
	}
}

// writeLog makes the log grow by some segments of 16 MiB.
func (r *rig) writeLog(segments int) {
	for range segments {
		r.exec(`SELECT pg_logical_emit_message(false, 'test', '')`, `SELECT pg_switch_wal()`)
	}
}

func slotSizeIsAnnounced(r *rig) {
	r.exec(createItems)
	r.tables("items id")
	findings := r.check()
	assert.Empty(r, findings.Warnings)
	require.Len(r, findings.Notices, 1)
	assert.Contains(r, findings.Notices[0], "max_slot_wal_keep_size is not set")

	r.configure("max_slot_wal_keep_size", "64MB")
	r.writeLog(3)
	findings = r.check()
	assert.Empty(r, findings.Notices)
	require.Len(r, findings.Warnings, 1)
	assert.Contains(r, findings.Warnings[0], "keeps over 32 MiB")

	warnings, _ := server{SlotLimit: -1, WALSize: 1 << 30, Slot: &slot{Kept: 5 << 30}}.diskRisks()
	require.Len(r, warnings, 1)
	assert.Contains(r, warnings[0], "keeps over 4096 MiB of the log, and nothing limits it")
}

func TestDefaultServerIsMendedAndACrashIsNotResumed(t *testing.T) {
	t.Parallel()
	server := testserver.StartPostgres(t)
	r := newRig(t, server)
	r.exec(createItems)
	r.tables("items id")
	err := r.refusal()
	require.ErrorContains(t, err, "wal_level is replica, and a change takes a restart")
	r.requireNothingCreated()
	r.mend(err)
	server.Restart()
	r.conn = r.connect()

	first := r.follow("items id")
	first.expect()
	// A loader can read this row, and the crash can then undo it.
	r.exec(`SET synchronous_commit = off`, `INSERT INTO items VALUES (1)`)
	server.Restart()
	r.conn = r.connect()
	_, err = first.tryCatchUp()
	require.Error(t, err)
	assert.NotErrorIs(t, err, dblog.ErrBroken)
	r.check()
	_, err = first.Head(t.Context())
	assert.ErrorIs(t, err, errOtherServer)

	second := r.open(first.stop())
	assert.False(t, second.resumed)
	r.exec(`INSERT INTO items VALUES (2)`)
	second.expect("items: 2")
}

func TestBadURLsAreExplainedWithoutTheirPassword(t *testing.T) {
	// Each fails before it connects.
	for text, want := range map[string]string{
		" ":                                   "is required",
		"mysql://u:s3cret@h/db":               "must start with postgres://",
		"postgres://u:s3cret/x@h/db":          "percent-encode",
		"postgres://u:12?s3cret@h/db":         "percent-encode",
		"postgres://u:s3cret%zz@h/db":         "percent-encode",
		"postgres://u:s3cret":                 "not of the form",
		"u:s3cret@tcp(h)/db":                  "not of the form",
		"host=h password='s3cret":             "not of the form",
		"postgres://u:s3cret@h/db?sslmode=no": "sslmode",
		"postgres://u:s3cret@h/db?sslmode=verify-full&sslrootcert=/no/such.pem": "/no/such.pem",
	} {
		_, err := New(Options{URL: text}).Check(context.Background(), dblog.Spec{Name: "shop"})
		require.ErrorContains(t, err, want, text)
		assert.NotContains(t, fmt.Sprint(err, New(Options{URL: text})), "s3cret")
	}
}
