package tieredmysql

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

const createItems = "CREATE TABLE items (id INT PRIMARY KEY, slug VARCHAR(20), n INT DEFAULT 0)"

func TestEachImageOfAChangedRowIsReported(t *testing.T) {
	s := newSite(t, createItems, "CREATE TABLE others LIKE items",
		"CREATE TRIGGER copy AFTER DELETE ON others FOR EACH ROW INSERT INTO items VALUES (OLD.id, 't', 0)")
	p := s.follow("items:SLUG,id")
	p.expect("items(a,1) items(NULL,2)", "INSERT INTO items (id, slug) VALUES (1, 'a'), (2, NULL)")
	p.expect("items(a,1) items(b,3)", "UPDATE items SET id = 3, slug = 'b' WHERE id = 1")
	p.expect("items(b,3) items(b,3)", "UPDATE items SET n = 1 WHERE id = 3")
	p.expect("items(NULL,2)", "DELETE FROM items WHERE id = 2")
	p.expect("", "BEGIN", "DELETE FROM items", "ROLLBACK", "INSERT INTO others (id) VALUES (1)")
	p.expect("items(c,4)", "BEGIN", "INSERT INTO items VALUES (4, 'c', 0)", "SAVEPOINT s", "DELETE FROM items", "ROLLBACK TO s", "COMMIT")
	p.expect("items(b,3) items(b,3)", "UPDATE items, others SET items.n = 7, others.n = 7 WHERE items.id = 3")
	p.expect("items(t,1)", "DELETE FROM others")
}

func TestTwoNamesOfOneTableAreBothFed(t *testing.T) {
	s, other := newSite(t, createItems), newSite(t, createItems)
	p := s.follow("items:id", s.name+".items:slug")
	p.expect("items(1) "+s.name+".items(a)", "INSERT INTO items VALUES (1, 'a', 0)", "INSERT INTO "+other.name+".items VALUES (2, 'b', 0)")
}

func TestValuesComeInTheirForms(t *testing.T) {
	type value struct {
		kind, literal, want string
		column              dblog.Column
	}
	integer, text, folded := dblog.Column{Type: dblog.Integer}, dblog.Column{Type: dblog.Text}, dblog.Column{Type: dblog.Text, IgnoresCase: true}
	binary, moment := dblog.Column{Type: dblog.Binary}, dblog.Column{Type: dblog.Time}
	values := []value{
		{"YEAR", "2031", "2031", dblog.Column{}},
		{"INT(5) ZEROFILL", "42", "42", dblog.Column{}},
		{"BOOLEAN", "TRUE", "1", dblog.Column{}},
		{"TINYINT", "-128", "-128", integer},
		{"BIT(64)", "~0", "18446744073709551615", dblog.Column{}},
		{"TINYINT UNSIGNED", "255", "255", integer},
		{"DECIMAL(9,3)", "-0.5", "-0.500", dblog.Column{}},
		{"MEDIUMINT", "-8388608", "-8388608", integer},
		{"MEDIUMINT UNSIGNED", "16777215", "16777215", integer},
		{"BIGINT", "-9223372036854775808", "-9223372036854775808", integer},
		{"BIGINT UNSIGNED", "18446744073709551615", "18446744073709551615", integer},
		{"VARCHAR(9) COLLATE utf8mb4_bin", "'Ké 😀 '", "Ké 😀 ", text},
		{"CHAR(100)", "'Ab  '", "Ab", folded},
		{"VARCHAR(9)", "''", "", folded},
		{"TEXT CHARACTER SET latin1", "'é€Ÿ'", "é€Ÿ", folded},
		{"VARCHAR(9) COLLATE " + either("utf8mb4_uca1400_as_cs", "utf8mb4_0900_as_cs"), "'é'", "é", text},
		{"ENUM('x', 'é') CHARACTER SET latin1", "'é'", "é", folded},
		{"SET('a', 'b', 'c')", "'c,a'", "a,c", folded},
		{"BINARY(16)", "X'0102030405060708090a0b0c0d0e0000'", "\x01\x02\x03\x04\x05\x06\a\b\t\n\v\f\r\x0e\x00\x00", binary},
		{"BINARY(2)", "X'0000'", "\x00\x00", binary},
		{"BINARY(2)", "X'2020'", "  ", binary},
		{"VARBINARY(4)", "X'ff00'", "\xff\x00", binary},
		{"BLOB", "X'00'", "\x00", binary},
		{"DATE", "'2031-02-03'", "2031-02-03", moment},
		{"DATETIME(6)", "'1931-02-03 04:05:00.250'", "1931-02-03 04:05:00.25", moment},
		{"TIMESTAMP(3) NULL", "'2031-02-03 04:05:10'", "2031-02-03 02:05:10", moment},
		{"JSON", `'[1]'`, "[1]", either(text, dblog.Column{})},
	}
	if !onMySQL {
		for _, id := range []string{"11223344-5566-1788-99aa-bbccddeeff00", "0190a3c4-5566-7788-99aa-bbccddee0000"} {
			values = append(values, value{"UUID", "'" + strings.ToUpper(id) + "'", id, dblog.Column{Type: dblog.UUID}})
		}
	}
	s := newSite(t)
	// The log describes signs and character sets in lists that these columns can put out of step.
	columns := []string{"f FLOAT DEFAULT 1", "g POINT", "t TIME(3) DEFAULT '1:2:3'", "v INT AS (f + 1) VIRTUAL", "w VARCHAR(3) CHARACTER SET utf16 DEFAULT 'a'"}
	if onMySQL && strings.HasPrefix(s.text("SELECT VERSION()"), "9") {
		columns = append(columns, "e VECTOR(3)")
	}
	var names, literals []string
	var described []dblog.Column
	for i, v := range values {
		names, literals, described = append(names, fmt.Sprint("c", i)), append(literals, v.literal), append(described, v.column)
		columns = append(columns, names[i]+" "+v.kind)
	}
	s.exec("CREATE TABLE wide (" + strings.Join(columns, ", ") + ")")

	findings, err := s.source.Check(t.Context(), specOf("wide:"+strings.Join(names, ",")))
	require.NoError(t, err)
	assert.Equal(t, [][]dblog.Column{described}, findings.Columns)

	var tables, want []string
	for i, v := range values {
		tables, want = append(tables, "wide:"+names[i]), append(want, "wide("+v.want+")")
	}
	assert.Equal(t, want, s.follow(tables...).after("SET time_zone = '+02:00'",
		fmt.Sprintf("INSERT INTO wide (%s) VALUES (%s)", strings.Join(names, ", "), strings.Join(literals, ", "))))
}

func TestRowsAreReadAsTheTableWasAtTheTime(t *testing.T) {
	s := newSite(t, createItems)
	checkpoint := s.follow("items:id,slug").finish()
	s.exec("INSERT INTO items VALUES (1, 'a', 0)",
		"ALTER TABLE items ADD first INT FIRST, MODIFY id BIGINT AFTER n", "INSERT INTO items VALUES (9, 'b', 9, 2)")
	p := s.resume(checkpoint, "items:id,slug")
	assert.Equal(t, []string{"items(1,a)", "items?", "items(2,b)"}, p.after())
	p.expect("items? items(1,?)", "ALTER TABLE items DROP slug", "DELETE FROM items WHERE id = 1")
}

func TestValueIsMissingIfTheLogAndTheCatalogueDisagree(t *testing.T) {
	p := newSite(t, createItems).follow("items:id,slug,n")
	p.expect("", "SET sql_log_bin = 0", "ALTER TABLE items MODIFY id INT UNSIGNED, MODIFY slug VARCHAR(20) CHARACTER SET latin1")
	p.expect("items(?,?,0)", "INSERT INTO items VALUES (1, 'a', 0)")
	p.expect("items?", "TRUNCATE items")
	p.expect("items(1,é,0)", "INSERT INTO items VALUES (1, 'é', 0)")
}

func TestWhatAMinimalImageOmitsIsMissing(t *testing.T) {
	const minimal = "SET binlog_row_image = MINIMAL"
	p := newSite(t, createItems).follow("items:id,slug")
	p.expect("items(1,?)", minimal, "INSERT INTO items (id) VALUES (1)")
	p.expect("items(1,?) items(1,a)", minimal, "UPDATE items SET slug = 'a'")
	p.expect("items(1,?) items(2,?)", minimal, "UPDATE items SET id = 2")
	p.expect("items(2,?)", minimal, "DELETE FROM items")
}

func TestValuesAreMissingWhileTheLogNamesNoColumns(t *testing.T) {
	s := newSite(t, createItems)
	p := s.follow("items:id")
	undo := s.set("binlog_row_metadata", "MINIMAL")
	p.expect("items(?)", "INSERT INTO items (id) VALUES (1)")
	undo()
	p.expect("items(2)", "INSERT INTO items (id) VALUES (2)")
}

func TestCompressedEventsAreRead(t *testing.T) {
	s := newSite(t, "CREATE TABLE docs (id INT PRIMARY KEY, body JSON)")
	p := s.follow("docs:id")
	compress := "SET binlog_transaction_compression = ON, binlog_row_value_options = PARTIAL_JSON"
	if !onMySQL {
		s.set("log_bin_compress_min_len", "10")
		s.set("log_bin_compress", "ON")
		compress = "DO 0"
	}
	p.expect("docs(1) docs(2)", compress, "BEGIN", "INSERT INTO docs VALUES (1, JSON_OBJECT('a', 1, 'b', REPEAT('x', 9000)))", "INSERT INTO docs VALUES (2, '1')", "COMMIT")
	p.expect("docs(1) docs(1)", compress, "UPDATE docs SET body = JSON_SET(body, '$.a', 2) WHERE id = 1")
	p.expect("docs(1)", compress, "XA START 'x'", "DELETE FROM docs WHERE id = 1", "XA END 'x'", "XA PREPARE 'x'", "XA COMMIT 'x'")
	p.expect("docs?", compress, "TRUNCATE TABLE docs")
}

func TestRowsThatCannotBeReadMakeOnlyTheirTableUnknown(t *testing.T) {
	s := newSite(t, createItems, "CREATE TABLE files (id INT PRIMARY KEY, a LONGBLOB, b LONGBLOB, c LONGBLOB)", "CREATE TABLE others LIKE files")
	p := s.follow("files:id", "items:id")
	large := fmt.Sprintf("VALUES (1, REPEAT('a', %d), REPEAT('b', %[1]d), REPEAT('c', %[1]d))", maxEventSize/3+1)
	p.expect("files? items(1)", "BEGIN", "INSERT INTO files "+large, "INSERT INTO items (id) VALUES (1)", "COMMIT")
	p.expect("files(2)", "INSERT INTO others "+large, "INSERT INTO files (id) VALUES (2)")
	if !onMySQL { // go-mysql does not know this kind of column
		p.expect("", "CREATE TABLE packed (id INT, a TEXT COMPRESSED)", "INSERT INTO packed VALUES (1, 'secret')")
		p = s.follow("packed:id")
		p.expect("packed?", "INSERT INTO packed VALUES (1, 'secret')")
		assert.NotContains(t, fmt.Sprint(p.reasons), "secret")
	}
}

// A gauge is a tap that only counts rows, and notes the largest heap among them.
type gauge struct {
	*tap
	rows int
	peak uint64
}

func (g *gauge) Row(int, []dblog.Value) {
	if g.rows++; g.rows%10_000 == 0 {
		g.peak = max(g.peak, liveHeap())
	}
}

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func TestLargeTransactionIsReadInBoundedMemory(t *testing.T) {
	s := newSite(t, "CREATE TABLE pages (id INT PRIMARY KEY AUTO_INCREMENT, body TEXT)", "CREATE TABLE ten (n INT)",
		"INSERT INTO ten VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9)")
	before := liveHeap()
	g := &gauge{tap: s.open("", "pages:id,body")}
	g.start(g)
	g.after(either("DO 0", "SET binlog_transaction_compression = ON"), // which makes one event of it all
		"INSERT INTO pages (body) SELECT REPEAT('x', 2000) FROM ten a, ten b, ten c, ten d, ten e WHERE a.n < 3")
	assert.Equal(t, 30_000, g.rows)
	assert.Less(t, g.peak, before+16<<20, "for 60 MB of rows")
}
