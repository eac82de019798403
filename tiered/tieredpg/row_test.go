package tieredpg

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

func oldAndNewValuesCome(r *rig) {
	r.exec(createItems, `CREATE TABLE whole (LIKE items)`, `ALTER TABLE whole REPLICA IDENTITY FULL`, `CREATE TABLE other (LIKE items)`)
	t := r.follow("items id", "whole kind id")
	r.exec(`INSERT INTO items VALUES (1, 'a')`, `UPDATE items SET kind = 'b'`, `UPDATE items SET id = 2`, `DELETE FROM items`)
	t.expect("items: 1", "items: 1", "items: 1", "items: 1", "items: 2", "items: 2")
	r.exec(`INSERT INTO whole VALUES (1, NULL)`, `UPDATE whole SET kind = ''`, `DELETE FROM whole`)
	t.expect("whole: - 1", "whole: - 1", "whole:  1", "whole:  1")
	r.exec(`INSERT INTO other VALUES (1)`, `BEGIN; INSERT INTO items VALUES (3); ROLLBACK`, `SELECT pg_logical_emit_message(false, 'other', 'x')`)
	t.expect()
}

func valuesComeInTheirForms(r *rig) {
	r.exec(`CREATE EXTENSION citext`, `CREATE TYPE mood AS ENUM ('glad')`, `CREATE DOMAIN blob AS bytea`, `CREATE DOMAIN digest AS blob`,
		`CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`)
	for _, setting := range []string{`DateStyle = 'German'`, `TimeZone = 'Asia/Tokyo'`, `bytea_output = 'escape'`, `client_encoding = 'LATIN1'`} {
		r.exec(`ALTER DATABASE ` + r.spec.Name + ` SET ` + setting)
	}
	cases := []struct {
		sql, value, want string
		column           dblog.Column
	}{
		{"bigint", "-9223372036854775808", "-9223372036854775808", dblog.Column{Type: dblog.Integer}},
		{"numeric(20)", "18446744073709551615", "18446744073709551615", dblog.Column{}},
		{"boolean", "yes", "t", dblog.Column{}},
		{"varchar(9)", "été🎁", "été🎁", dblog.Column{Type: dblog.Text}},
		{"citext", "Ab", "Ab", dblog.Column{Type: dblog.Text, IgnoresCase: true}},
		{"text COLLATE loose", "Ab", "Ab", dblog.Column{Type: dblog.Text, IgnoresCase: true}},
		{"mood", "glad", "glad", dblog.Column{Type: dblog.Text}},
		{"digest", `\xff5c00`, "\xff\\\x00", dblog.Column{Type: dblog.Binary}},
		{"uuid", "A0EEBC999C0B4EF8BB6D6BB9BD380A00", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a00", dblog.Column{Type: dblog.UUID}},
		{"date", "2026-03-04", "2026-03-04", dblog.Column{Type: dblog.Time}},
		{"timestamp", "2026-03-04 05:06:00", "2026-03-04 05:06:00", dblog.Column{Type: dblog.Time}},
		{"timestamptz", "2026-03-04 05:06:07.5+02", "2026-03-04 03:06:07.5", dblog.Column{Type: dblog.Time}},
		{"timestamptz", "-infinity", "?", dblog.Column{Type: dblog.Time}},
		{"date", "0044-03-15 BC", "?", dblog.Column{Type: dblog.Time}},
	}
	var names, definitions, values, want []string
	var columns []dblog.Column
	for i, c := range cases {
		name := string(rune('a' + i))
		names, definitions = append(names, name), append(definitions, name+" "+c.sql)
		values, want, columns = append(values, "'"+c.value+"'"), append(want, c.want), append(columns, c.column)
	}
	r.exec(`CREATE TABLE forms (`+strings.Join(definitions, ", ")+`)`, `ALTER TABLE forms REPLICA IDENTITY FULL`,
		`CREATE TABLE padded (code char(4) PRIMARY KEY)`)
	t := r.follow("forms "+strings.Join(names, " "), "padded code")
	assert.Equal(r, columns, r.check().Columns[0])
	r.exec(`INSERT INTO forms VALUES (`+strings.Join(values, ", ")+`)`, `INSERT INTO padded VALUES ('ab'), ('abcd')`)
	t.expect("forms: "+strings.Join(want, " "), "padded: ab  ", "padded: ab", "padded: abcd")
}

func largeValuesCome(r *rig) {
	r.exec(`CREATE TABLE keyed (id text PRIMARY KEY, n int)`, `ALTER TABLE keyed ALTER id SET STORAGE EXTERNAL`,
		`CREATE TABLE whole (LIKE keyed INCLUDING STORAGE)`, `ALTER TABLE whole REPLICA IDENTITY FULL`)
	large := strings.Repeat("x", 2500)
	r.exec(`INSERT INTO keyed VALUES ('`+large+`')`, `INSERT INTO whole TABLE keyed`)
	t := r.follow("keyed id", "whole id")
	r.exec(`UPDATE keyed SET n = 1`, `UPDATE whole SET n = 1`)
	t.expect("keyed: "+large, "keyed: "+large, "whole: "+large, "whole: "+large)
}

func absentValuesAreMissing(r *rig) {
	r.exec(createItems, `ALTER TABLE items REPLICA IDENTITY FULL`, `INSERT INTO items VALUES (1, 'a')`)
	t := r.follow("items id kind")
	t.expect()
	checkpoint := t.stop()
	r.exec(`ALTER TABLE items REPLICA IDENTITY DEFAULT`, `UPDATE items SET kind = 'b'`, `DELETE FROM items`,
		`ALTER TABLE items DROP kind`, `INSERT INTO items VALUES (2)`,
		`ALTER TABLE items ADD kind int`, `INSERT INTO items VALUES (3, 3)`,
		`ALTER TABLE items ALTER kind TYPE text, REPLICA IDENTITY FULL`)
	r.open(checkpoint).expect("items unknown", "items: 1 ?", "items: 1 b", "items: 1 ?", "items: 2 ?", "items: 3 ?")
}

func cascadesAndPreparedCome(r *rig) {
	r.exec(createItems, `CREATE TABLE lines (item int REFERENCES items ON DELETE CASCADE, n int, PRIMARY KEY (item, n))`,
		`INSERT INTO items VALUES (1), (2)`, `INSERT INTO lines VALUES (1, 7), (2, 8)`)
	t := r.follow("lines item n")
	r.exec(`BEGIN`, `DELETE FROM items WHERE id = 1`, `PREPARE TRANSACTION 'p'`)
	t.expect()
	r.exec(`COMMIT PREPARED 'p'`)
	t.expect("lines: 1 7")
	require.NoError(r, t.AwaitVisible(r.Context(), t.changes))
	r.exec(`TRUNCATE items CASCADE`)
	t.expect("lines unknown", "lines unknown") // from the stream, and from the catalogue
}

func partitionsComeAsTheirTable(r *rig) {
	r.exec(`CREATE TABLE items (id int PRIMARY KEY, kind text) PARTITION BY LIST (id)`,
		`CREATE TABLE one (kind text, id int NOT NULL)`, `ALTER TABLE items ATTACH PARTITION one FOR VALUES IN (1)`,
		`CREATE TABLE two PARTITION OF items FOR VALUES IN (2)`)
	t := r.follow("items id")
	for _, viaRoot := range []string{"true", "false"} {
		r.exec(`ALTER PUBLICATION ` + r.name + ` SET (publish_via_partition_root = ` + viaRoot + `)`)
		t.expect("items unknown")
		r.exec(`INSERT INTO items VALUES (1, 'a')`, `UPDATE items SET id = 2`)
		t.expect("items: 1", "items: 1", "items: 2")
		for _, statement := range []string{`TRUNCATE two`, `CREATE TABLE three PARTITION OF items FOR VALUES IN (3)`, `DROP TABLE three`,
			`ALTER TABLE items DETACH PARTITION two`, `ALTER TABLE items ATTACH PARTITION two FOR VALUES IN (2)`} {
			r.exec(statement)
			events, err := t.tryCatchUp()
			require.NoError(r, err)
			assert.Contains(r, events, "items unknown", statement)
		}
	}
}

func TestMessagesThatAreCutShortAreErrors(t *testing.T) {
	insert := strings.Repeat("\x00", 24) + "I\x00\x00\x00\x01N\x00\x01t\x00\x00\x00\x02ab"
	for n := range len(insert) + 1 {
		_, err := parse([]byte(insert[:n])[:n:n])
		assert.Equal(t, n < len(insert), err != nil, "%d bytes", n)
	}
}
