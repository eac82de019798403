package tieredpg

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A catalog is what the server says of the publication and the followed tables. It
// does not change once it is read.
type catalog struct {
	name         string // of the publication
	publication  publication
	tables       []table          // in the order of the Spec
	tablesByPart map[uint32][]int // indexes into tables
}

type publication struct {
	Version   int // the server's
	Exists    bool
	AllKinds  bool // of change
	ViaRoot   bool // a partition's rows come under the name of its topmost published parent
	Generated bool // stored generated columns are sent
}

type table struct {
	spec    dblog.Table
	Parts   []part // the table, and then all that inherit from it; empty if there is no such table
	Columns []column
}

// A part is a table, or one of its partitions or children.
type part struct {
	OID         uint32
	Name        string // with its schema, and quoted
	Kind        string // pg_class.relkind
	Logged      bool
	IsPartition bool
	HasKey      bool     // a primary key that can identify a row in the log
	Identity    []string // the columns whose old values are logged
	Published   bool
	Filtered    bool // by a row filter or a column list
}

type column struct {
	Name        string
	TypeOID     uint32
	BaseType    string // the name of the type under any domains, or "enum"
	Generated   string // pg_attribute.attgenerated
	IgnoresCase bool
}

const publicationQuery = `SELECT json_build_object(
	'Version', current_setting('server_version_num')::int,
	'Exists', p.oid IS NOT NULL,
	'AllKinds', pubinsert AND pubupdate AND pubdelete AND pubtruncate,
	'ViaRoot', pubviaroot,
	'Generated', to_jsonb(p) ->> 'pubgencols' = 's')
FROM (SELECT) one LEFT JOIN pg_publication p ON pubname = $1`

// tableQuery reads the catalogue's own tables. Its views and functions, such as
// pg_partition_tree, take locks, and would wait behind the application's DDL.
const tableQuery = `WITH RECURSIVE parts (oid, path) AS (
	SELECT oid, ARRAY[oid] FROM pg_class WHERE oid = to_regclass($1)
	UNION ALL SELECT inhrelid, path || inhrelid FROM pg_inherits JOIN parts ON inhparent = parts.oid
), types (attnum, oid) AS (
	SELECT attnum, atttypid FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped
	UNION ALL SELECT attnum, typbasetype FROM types JOIN pg_type USING (oid) WHERE typtype = 'd'
)
SELECT json_build_object(
	'Parts', (SELECT json_agg(json_build_object(
		'OID', c.oid::bigint,
		'Name', format('%I.%I', nspname, relname),
		'Kind', relkind,
		'Logged', relpersistence = 'p',
		'IsPartition', relispartition,
		'HasKey', EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate),
		'Identity', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
			AND (relreplident = 'f' OR EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indimmediate AND indisvalid
				AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])
				AND (relreplident = 'd' AND indisprimary OR relreplident = 'i' AND indisreplident)))),
		'Published', puballtables OR EXISTS (SELECT FROM pg_class via
			WHERE via.oid = ANY (path) AND (via.oid = c.oid OR c.relispartition)
			AND (via.oid IN (SELECT prrelid FROM pg_publication_rel WHERE prpubid = p.oid)
				OR via.relnamespace IN (SELECT pnnspid FROM pg_publication_namespace WHERE pnpubid = p.oid))),
		'Filtered', EXISTS (SELECT FROM pg_publication_rel WHERE prpubid = p.oid AND prrelid = c.oid
			AND (prqual IS NOT NULL OR prattrs IS NOT NULL))
	) ORDER BY path) FROM parts JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = relnamespace
		LEFT JOIN pg_publication p ON pubname = $2),
	'Columns', (SELECT json_agg(json_build_object(
		'Name', attname,
		'TypeOID', atttypid::bigint,
		'BaseType', CASE typtype WHEN 'e' THEN 'enum' ELSE typname END,
		'Generated', attgenerated,
		'IgnoresCase', typname = 'citext' OR NOT (SELECT collisdeterministic FROM pg_collation WHERE oid = attcollation)
	)) FROM types JOIN pg_type USING (oid) JOIN pg_attribute USING (attnum) WHERE attrelid = to_regclass($1) AND typtype <> 'd'))`

func readCatalog(ctx context.Context, conn *pgx.Conn, spec dblog.Spec) (*catalog, error) {
	c := &catalog{name: objectName(spec), tablesByPart: map[uint32][]int{}}
	if err := queryRow(ctx, conn, publicationQuery, []any{c.name}, &c.publication); err != nil {
		return nil, fmt.Errorf("reading the publication: %w", err)
	}
	for i, wanted := range spec.Tables {
		var t table
		if err := queryRow(ctx, conn, tableQuery, []any{wanted.Name, c.name}, &t); err != nil {
			return nil, fmt.Errorf("looking up the table %q: %w", wanted.Name, err)
		}
		t.spec = wanted
		for _, p := range t.Parts {
			c.tablesByPart[p.OID] = append(c.tablesByPart[p.OID], i)
		}
		c.tables = append(c.tables, t)
	}
	return c, nil
}

// column finds a column by its exact name, or else as SQL would fold it.
func (t table) column(name string) (column, bool) {
	for _, spelling := range []string{name, strings.ToLower(name)} {
		if i := slices.IndexFunc(t.Columns, func(c column) bool { return c.Name == spelling }); i >= 0 {
			return t.Columns[i], true
		}
	}
	return column{}, false
}

// columns describes the columns that the Spec asks for.
func (c *catalog) columns() [][]dblog.Column {
	all := make([][]dblog.Column, len(c.tables))
	for i, t := range c.tables {
		for _, name := range t.spec.Columns {
			found, _ := t.column(name)
			all[i] = append(all[i], dblog.Column{Type: forms[found.BaseType], IgnoresCase: found.IgnoresCase})
		}
	}
	return all
}
