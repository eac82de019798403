package tieredmysql

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDefinitionMakesOnlyItsTablesUnknown(t *testing.T) {
	other := newSite(t, createItems)
	s := newSite(t, createItems, "CREATE TABLE parts (id INT PRIMARY KEY) PARTITION BY RANGE (id) (PARTITION p VALUES LESS THAN MAXVALUE)")
	p := s.follow("items:id", "parts:id")
	p.expect("items?", "truncate items")
	p.expect("items?", "/* why */ -- not\n/*!40000 TRUNCATE `items` */")
	p.expect("items?", "USE "+other.name, "TRUNCATE "+s.name+".items")
	p.expect("", "USE "+other.name, "TRUNCATE items")
	p.expect("parts?", "ALTER TABLE parts TRUNCATE PARTITION p")
	p.expect("parts(1)", "INSERT INTO parts VALUES (1)")
	p.expect("", "CREATE TABLE items_new (id INT PRIMARY KEY, extra INT)", "INSERT INTO items_new VALUES (5, 5)")
	p.expect("items?", "RENAME TABLE items TO items_old, items_new TO items")
	p.expect("items(5)", "DELETE FROM items", "INSERT INTO items_old (id) VALUES (6)")
	p.expect("", "CREATE INDEX i ON items (extra)", "ANALYZE TABLE items", "OPTIMIZE TABLE items", "FLUSH TABLES", "FLUSH PRIVILEGES",
		"CREATE USER items IDENTIFIED BY 'secret'", "GRANT SELECT ON items TO items", "DROP USER items",
		"CREATE TABLE copy AS SELECT * FROM items_old", "CREATE TEMPORARY TABLE scratch (n INT)", "DROP TEMPORARY TABLE scratch")
	p.expect("items?", "DROP TABLE items")
	p.expect("items? items(6)", "CREATE TABLE items AS SELECT * FROM items_old")
	p.expect("", "DROP DATABASE "+other.name)
	assert.NotContains(t, fmt.Sprint(p.reasons), "secret")
}

func TestSetStatementCountsAsTheStatementThatItRuns(t *testing.T) {
	if onMySQL {
		t.Skip("MySQL has no SET STATEMENT")
	}
	const set = "SET STATEMENT lock_wait_timeout=5 FOR "
	s, other := newSite(t), newSite(t, createItems, "CREATE TABLE others (n INT)")
	p := s.follow(other.name + ".items:id")
	p.expect("", set+"ALTER TABLE "+other.name+".others ADD x INT")
	p.expect(other.name+".items?", set+"TRUNCATE "+other.name+".items")
	p.expect(other.name+".items?", set+"DROP DATABASE "+other.name)
}

func TestReasonSaysOnlyThatANameIsMentioned(t *testing.T) {
	s, other := newSite(t), newSite(t, createItems)
	p := s.follow(other.name + ".items:id")
	p.after("CREATE TABLE copy LIKE "+other.name+".items", "DROP DATABASE "+other.name)
	assert.Equal(t, []string{"CREATE that mentions `" + other.name + "`.`items`", "DROP that mentions `" + other.name + "`"}, p.reasons)
}

func TestOnlyPlainSettingsAreSkipped(t *testing.T) {
	for text, want := range map[string]statementKind{
		"/* why */ set statement a = 0.5, b='x,y' for\nDROP TABLE t":   definition,
		"SET STATEMENT a=1 FOR SET STATEMENT b=ON FOR DROP TABLE t":    definition,
		"SET STATEMENT a=1 FOR OPTIMIZE TABLE t":                       harmless,
		"SET STATEMENT a=1 FOR DELETE FROM t":                          anyChange,
		"SET STATEMENT a=1 FOR CREATE TABLE t SELECT f()":              anyChange,
		"SET STATEMENT a=' FOR DROP ' FOR DELETE FROM t":               anyChange,
		`SET STATEMENT a='\' FOR DROP ' FOR DELETE FROM t`:             anyChange,
		"SET STATEMENT a=1 /* FOR DROP */ FOR DELETE FROM t":           anyChange,
		"SET STATEMENT a=SUBSTR(1 FROM 1 FOR FLUSH) FOR DELETE FROM t": anyChange,
		"SET STATEMENT a=1 FOR ":                                       anyChange,
	} {
		assert.Equal(t, want, classify(withoutSettings(upper([]byte(text)))), text)
	}
}

func TestDroppedDatabaseMakesItsTablesUnknown(t *testing.T) {
	s, other := newSite(t), newSite(t, createItems)
	s.follow(other.name+".items:id").expect(other.name+".items?", "DROP DATABASE "+other.name)
}

func TestLoggedStatementMakesEveryTableUnknown(t *testing.T) {
	const statements = "SET binlog_format = STATEMENT"
	s := newSite(t, createItems, "CREATE VIEW front AS SELECT * FROM items", "CREATE TABLE others (n INT)",
		"CREATE FUNCTION bump() RETURNS INT DETERMINISTIC BEGIN UPDATE items SET n = n + 1; RETURN 1; END")
	s.set("local_infile", "ON")
	file := filepath.Join(t.TempDir(), "rows")
	require.NoError(t, os.WriteFile(file, []byte("7\tseven\t7\n"), 0o600))

	p := s.follow("items:id")
	p.expect("*?", statements, "SET @slug = 'secret'", "INSERT INTO front VALUES (1, @slug, RAND())")
	p.expect("*?", statements, "SELECT bump()")
	p.expect("*?", statements, "LOAD DATA LOCAL INFILE '"+file+"' INTO TABLE items")
	if !onMySQL { // MySQL refuses the first, and lacks the second
		p.expect("*?", statements, "CREATE TABLE made AS SELECT bump()")
		p.expect("*?", statements, "SET STATEMENT lock_wait_timeout = 9 FOR INSERT INTO others VALUES (1)")
	}
	p.expect("items(2)", "INSERT INTO items (id) VALUES (2)")
	assert.NotContains(t, fmt.Sprint(p.reasons), "secret")
}

func TestStatementsAreSortedByTheirFirstWords(t *testing.T) {
	for text, want := range map[string]statementKind{
		"":                                      anyChange,
		"/* GRANT":                              anyChange,
		"/* GRANT */ UPDATE t SET n = 1":        anyChange,
		"# GRANT\nDELETE FROM t":                anyChange,
		"/*M!100000 GRANT */ UPDATE t SET n=1":  anyChange,
		"/*/ GRANT */ UPDATE t SET n = 1":       anyChange,
		"ANALYZE UPDATE t SET n = 1":            anyChange,
		"WITH c AS (SELECT 1) DELETE FROM t":    anyChange,
		"create or replace table t select f()":  anyChange,
		"CREATE TABLE t VALUES (f())":           anyChange,
		"CREATE TABLE t (`select` INT)":         anyChange,
		"CREATE VIEW v AS SELECT 1":             definition,
		"/*!40000 ALTER*/ TABLE t DISABLE KEYS": definition,
		"ROLLBACK":                              end,
		"rollback to `s`":                       harmless,
	} {
		assert.Equal(t, want, classify(upper([]byte(text))), text)
	}
}

func TestDoubtAboutANameCountsAsAMention(t *testing.T) {
	for _, c := range []struct {
		text, name string
		want       bool
	}{
		{"TRUNCATE shop.Items", "items", true},
		{"TRUNCATE /*!40000items*/", "items", true},
		{"DROP TABLE items2, items", "items", true},
		{"TRUNCATE `a``b`", "a`b", true},
		{"TRUNCATE caf\xe9", "café", true},
		{"TRUNCATE `order lines`", "order lines", true},
		{"TRUNCATE _items_new, old_items, items2, line2items", "items", false},
		{"TRUNCATE cafe", "café", false},
	} {
		assert.Equal(t, c.want, mentions(upper([]byte(c.text)), c.name), c.text)
	}
}

func FuzzTextFromTheServerNeverPanics(f *testing.F) {
	f.Add("CREATE TABLE `t` (CONSTRAINT `c` FOREIGN KEY (`a`, `b`) REFERENCES `d`.`p` (`a`) ON DELETE CASCADE) ENGINE=InnoDB", "t")
	f.Add("/*!1 FOREIGN KEY ( '\\", "")
	f.Add("1 00 5 .", "`")
	f.Fuzz(func(t *testing.T, text, name string) {
		classify(withoutSettings(text))
		concerns(text, name, tableName{name, name})
		if name != "" {
			assert.True(t, mentions(upper([]byte(text+quote(name))), name))
		}
		parseDefinition(tableName{}, text)
		if at, ok := parseCheckpoint(text); ok {
			again, _ := parseCheckpoint(formatCheckpoint(0, at))
			assert.Equal(t, at, again)
		}
		mappedName([]byte(text))
		_, _ = payloadOf([]byte(text))
	})
}
