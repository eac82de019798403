package tieredpg

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// writerGrace is how long the watcher waits for a table's open transactions before it
// has the table cleared. Most end sooner, and so cost no second Clear.
const writerGrace = 100 * time.Millisecond

// A watcher finds the changes that the stream does not show. There are two kinds.
//
// DDL is never sent. So each table has a version, made from the ids of the transactions
// that wrote its rows in the catalogue. Even a change that has been undone alters it.
//
// A transaction that is writing to a table when the stream starts, or when its version
// changes, may be missing from the stream in whole or in part. It is a stray, and its
// table is cleared again when it ends.
//
// One goroutine at a time calls look, and another may call take and load the catalog.
type watcher struct {
	conn    *pgx.Conn
	spec    dblog.Spec
	create  bool // Options.Create
	catalog atomic.Pointer[catalog]

	versions []string   // of each table, at the last look
	strays   [][]uint32 // of each table

	mu      sync.Mutex
	news    []news // at most one for each table
	settled string // the versions for a checkpoint that follows the news
}

// news says that any row of a table may have changed.
type news struct {
	table  int
	reason string
}

// versionQuery gives the synchronous standbys, and a text for each table that changes
// with its definition, its storage, its partitions, its publication, or the enums and
// composites in its columns, however deep in arrays, domains, composites and ranges.
// The server's own types, whose ids are below 16384, never change.
const versionQuery = `WITH RECURSIVE parts (n, oid, link) AS (
	SELECT n, to_regclass(name)::oid, NULL::text FROM unnest($1::text[]) WITH ORDINALITY AS names (name, n)
	UNION ALL SELECT n, inhrelid, pg_inherits.xmin::text FROM pg_inherits JOIN parts ON inhparent = parts.oid
)
SELECT current_setting('synchronous_standby_names'), ARRAY(SELECT encode(sha256(string_agg(concat_ws(' ',
	parts.oid, link, c.xmin, p.xmin,
	ARRAY(SELECT xmin FROM pg_publication_rel WHERE prpubid = p.oid AND prrelid = c.oid),
	ARRAY(SELECT xmin FROM pg_publication_namespace WHERE pnpubid = p.oid AND pnnspid = relnamespace),
	CASE WHEN link IS NULL THEN ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum) END,
	CASE WHEN link IS NULL THEN ARRAY(
		WITH RECURSIVE types (id) AS (
			SELECT atttypid FROM pg_attribute WHERE attrelid = c.oid AND atttypid >= 16384
			UNION SELECT held FROM types, unnest((SELECT ARRAY[typbasetype, typelem]
				|| ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid)
				|| ARRAY(SELECT rngsubtype FROM pg_range WHERE id IN (rngtypid, rngmultitypid))
				FROM pg_type WHERE oid = id)) held WHERE held >= 16384
		)
		SELECT concat(ARRAY(SELECT xmin FROM pg_enum WHERE enumtypid = id ORDER BY oid),
			ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = (SELECT typrelid FROM pg_type WHERE oid = id) ORDER BY attnum))
		FROM types ORDER BY id) END
), ',' ORDER BY parts.oid, link)::bytea), 'hex')
FROM parts LEFT JOIN pg_class c USING (oid) LEFT JOIN pg_publication p ON pubname = $2 GROUP BY n ORDER BY n)`

// writersQuery lists the transactions that have written to any of some tables. Each
// keeps its lock on the table until after it has become visible.
const writersQuery = `WITH locks AS MATERIALIZED (SELECT * FROM pg_locks WHERE granted)
SELECT ARRAY(SELECT transactionid::text::bigint FROM locks WHERE locktype = 'transactionid' AND mode = 'ExclusiveLock'
	AND virtualtransaction IN (SELECT virtualtransaction FROM locks WHERE mode = 'RowExclusiveLock' AND relation = ANY ($1)
		AND database = (SELECT oid FROM pg_database WHERE datname = current_database())))`

func newWatcher(conn *pgx.Conn, spec dblog.Spec, create bool) *watcher {
	return &watcher{conn: conn, spec: spec, create: create, strays: make([][]uint32, len(spec.Tables))}
}

// look makes news of what has changed since the last look. It fails if the tables or
// the server are no longer fit to follow. For the first look, known is the versions
// in the checkpoint.
func (w *watcher) look(ctx context.Context, known string) error {
	versions, err := w.readVersions(ctx)
	if err != nil {
		return err
	}
	var changed []int
	for i, version := range versions {
		if w.versions != nil && version != w.versions[i] || w.versions == nil && !strings.Contains(known, version) {
			changed = append(changed, i)
		}
	}
	found, err := w.endedStrays(ctx)
	if err != nil {
		return err
	}
	if w.versions == nil || len(changed) > 0 {
		if err := w.adopt(ctx, changed); err != nil {
			return err
		}
	}
	for _, table := range changed {
		found = append(found, news{table, "its definition, partitions or publication changed"})
	}
	w.versions = versions
	w.post(found)
	return nil
}

func (w *watcher) readVersions(ctx context.Context) (versions []string, err error) {
	names := make([]string, len(w.spec.Tables))
	for i, t := range w.spec.Tables {
		names[i] = t.Name
	}
	var standbys string
	if err := queryRow(ctx, w.conn, versionQuery, []any{names, objectName(w.spec)}, &standbys, &versions); err != nil {
		return nil, fmt.Errorf("looking for changes to the tables' definitions: %w", err)
	}
	for i, version := range versions {
		// With the name in it, two tables that swap their names get new versions.
		sum := sha256.Sum256([]byte(version + names[i]))
		versions[i] = hex.EncodeToString(sum[:8]) + ","
	}
	return versions, standbyFaults(standbys, objectName(w.spec)).err()
}

func (w *watcher) endedStrays(ctx context.Context) (found []news, err error) {
	if !slices.ContainsFunc(w.strays, func(xids []uint32) bool { return len(xids) > 0 }) {
		return nil, nil
	}
	s, err := takeSnapshot(ctx, w.conn)
	if err != nil {
		return nil, err
	}
	for table, xids := range w.strays {
		if w.strays[table] = slices.DeleteFunc(xids, s.ended); len(w.strays[table]) < len(xids) {
			found = append(found, news{table, "a transaction ended that was open when it was last cleared"})
		}
	}
	return found, nil
}

// adopt reads the catalog anew, and notes the strays of the tables that changed.
func (w *watcher) adopt(ctx context.Context, changed []int) error {
	c, err := readCatalog(ctx, w.conn, w.spec)
	if err != nil {
		return err
	}
	if found := c.faults(); len(found) > 0 {
		if w.create {
			return found.errWhileCreating()
		}
		return found.err()
	}
	// The catalog goes first. A row that was passed over under the old one is then
	// either visible by now, or a stray's.
	w.catalog.Store(c)
	stop := time.Now().Add(writerGrace)
	for _, table := range changed {
		var oids, writers []uint32
		for _, p := range c.tables[table].Parts {
			oids = append(oids, p.OID)
		}
		if err := queryRow(ctx, w.conn, writersQuery, []any{oids}, &writers); err != nil {
			return fmt.Errorf("listing the open transactions: %w", err)
		}
		// An earlier stray may be on a partition that the table no longer has.
		writers = append(writers, w.strays[table]...)
		slices.Sort(writers)
		w.strays[table] = slices.Compact(writers)
	}
	for _, table := range changed {
		if w.strays[table], err = awaitEnd(ctx, w.conn, w.strays[table], stop); err != nil {
			return err
		}
	}
	return nil
}

func (w *watcher) post(found []news) {
	// A table with strays is left out of checkpoints, so the next follower takes it for
	// changed, and looks for them itself.
	var settled strings.Builder
	for table, version := range w.versions {
		if len(w.strays[table]) == 0 {
			settled.WriteString(version)
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.settled = settled.String()
	for _, n := range found {
		if !slices.ContainsFunc(w.news, func(old news) bool { return old.table == n.table }) {
			w.news = append(w.news, n)
		}
	}
}

// take returns the news, once, and the versions for a checkpoint that follows it.
func (w *watcher) take() (found []news, versions string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	found, w.news = w.news, nil
	return found, w.settled
}
