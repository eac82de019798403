package tieredmysql

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// shopTables has a chain of cascades: shops, then items, then photos.
var shopTables = []string{
	"CREATE TABLE shops (id INT PRIMARY KEY, n INT DEFAULT 0) COMMENT 'FOREIGN KEY (n) REFERENCES \\' x'",
	"CREATE TABLE items (id INT PRIMARY KEY, shop INT, CONSTRAINT `a, b` FOREIGN KEY (shop) REFERENCES shops (id) ON DELETE CASCADE ON UPDATE CASCADE)",
	"CREATE TABLE photos (id INT PRIMARY KEY, `it``em` INT, FOREIGN KEY (`it``em`) REFERENCES items (id) ON DELETE SET NULL)",
	"CREATE TABLE orders (id INT PRIMARY KEY, shop INT, FOREIGN KEY (shop) REFERENCES shops (id))",
	"INSERT INTO shops (id) VALUES (1), (2)", "INSERT INTO items VALUES (10, 1), (20, 2)", "INSERT INTO photos VALUES (100, 10), (200, 20)",
}

// cascading picks what to expect: rows that the driver makes up, or those that a newer MySQL logs.
func (s *site) cascading(madeUp, logged string) string {
	if ask(s, func(server *server) (bool, error) { return server.logsCascades(), nil }) {
		return logged
	}
	return madeUp
}

func TestCascadeIsReportedWithTheValuesThatAreKnown(t *testing.T) {
	s := newSite(t, shopTables...)
	p := s.follow("items:id,shop", "orders:id", "photos:it`em")
	p.expect("", "UPDATE shops SET n = 1", "INSERT INTO shops (id) VALUES (9)")
	p.expect(s.cascading("items(?,1) items(?,3)", "items(10,1) items(10,3)"), "UPDATE shops SET id = 3 WHERE id = 1")
	p.expect("items(10,3) photos(10) photos(NULL)", "DELETE FROM items WHERE id = 10")
	p.expect(s.cascading("items(?,2) photos(?) photos(NULL)", "items(20,2) photos(20) photos(NULL)"), "DELETE FROM shops WHERE id = 2")
}

func TestCascadeIsFoundThroughTablesThatAreNotFollowed(t *testing.T) {
	s := newSite(t, shopTables...)
	s.set("sql_quote_show_create", "OFF")
	p := s.follow("photos:id")
	p.expect("", "SET binlog_row_image = MINIMAL", "UPDATE shops SET n = 1", "UPDATE shops SET id = 3 WHERE id = 2")
	p.expect(s.cascading("photos(?) photos(?)", "photos(100) photos(100)"), "DELETE FROM shops WHERE id = 1")
}

func TestCascadeFromAnotherDatabaseHasAllItsColumns(t *testing.T) {
	other := newSite(t, "CREATE TABLE pairs (a INT, b BINARY(1), PRIMARY KEY (a, b))", "INSERT INTO pairs VALUES (1, 'x')")
	s := newSite(t, "CREATE TABLE notes (y BINARY(1), x INT, FOREIGN KEY (x, y) REFERENCES "+other.name+".pairs (a, b) ON UPDATE CASCADE)",
		"INSERT INTO notes VALUES ('x', 1)")
	s.follow("notes:y,x").expect("notes(x,1) notes(z,1)", "UPDATE "+other.name+".pairs SET b = 'z'")
}

func TestCascadeGivesTheParentsValueOnlyIfTheChildsIsIdentical(t *testing.T) {
	noPad := " COLLATE " + either("utf8mb4_nopad_bin", "utf8mb4_0900_bin")
	s := newSite(t)
	for i, c := range []struct{ parentType, childType, parent, child, moved, want string }{
		{"VARCHAR(9)", "VARCHAR(9)", "US", "us", "UK", "?"},
		{"CHAR(2)", "CHAR(2)", "US", "us", "UK", "?"},
		{"VARCHAR(9) COLLATE utf8mb4_bin", "VARCHAR(9) COLLATE utf8mb4_bin", "a", "a ", "b", "?"},
		{"ENUM('a', 'b')", "ENUM('x', 'y')", "a", "x", "b", "?"},
		{"ENUM('😀', 'b') COLLATE utf8mb4_bin", "ENUM('😁', 'b') COLLATE utf8mb4_bin", "😀", "😁", "b", "?"},
		{"SET('a', 'b')", "SET('b', 'a')", "a", "b", "b", "?"},
		{"ENUM('a', 'b')", "ENUM('a', 'b')", "a", "a", "b", "a"},
		{"VARCHAR(9)" + noPad, "VARCHAR(20)" + noPad, "a", "a", "b", "a"},
		{"VARBINARY(9)", "VARBINARY(20)", "a", "a", "b", "a"},
		{"INT(5)", "INT", "1", "1", "2", "1"},
		{"DATE", "DATE", "2031-02-03", "2031-02-03", "2031-02-04", "2031-02-03"},
	} {
		parent, child := fmt.Sprint("parent", i), fmt.Sprint("child", i)
		fill := []string{"INSERT INTO " + parent + " VALUES ('" + c.parent + "')", "INSERT INTO " + child + " VALUES ('" + c.child + "')"}
		s.exec("CREATE TABLE "+parent+" (id "+c.parentType+" PRIMARY KEY)",
			"CREATE TABLE "+child+" (id "+c.childType+", FOREIGN KEY (id) REFERENCES "+parent+" (id) ON DELETE CASCADE ON UPDATE CASCADE)")
		p := s.follow(child + ":id")
		for _, change := range []string{"DELETE FROM " + parent, "UPDATE " + parent + " SET id = '" + c.moved + "'"} {
			p.after(fill...)
			assert.Contains(t, p.after(change), child+"("+s.cascading(c.want, c.child)+")", "%v: %s", c, change)
		}
		p.finish()
	}
}

func TestCycleOfCascadesEnds(t *testing.T) {
	s := newSite(t, `CREATE TABLE nodes (id INT PRIMARY KEY, a INT, b INT,
		FOREIGN KEY (a) REFERENCES nodes (id) ON DELETE CASCADE, FOREIGN KEY (b) REFERENCES nodes (id) ON DELETE CASCADE)`,
		"INSERT INTO nodes VALUES (1, NULL, NULL), (2, 1, NULL), (3, NULL, 2)")
	lines := s.follow("nodes:id").after("DELETE FROM nodes WHERE id = 1")
	assert.Subset(t, lines, strings.Fields(s.cascading("nodes(1) nodes(?)", "nodes(1) nodes(2) nodes(3)")))
	assert.Less(t, len(lines), 10)
}

func TestForeignKeyThatIsAddedLaterIsFound(t *testing.T) {
	s := newSite(t, "CREATE TABLE shops (id INT PRIMARY KEY)", "CREATE TABLE items (shop INT)", "INSERT INTO shops VALUES (1), (2)", "INSERT INTO items VALUES (1), (2)")
	p := s.follow("items:shop")
	p.expect("items?", "ALTER TABLE items ADD FOREIGN KEY (shop) REFERENCES shops (id) ON DELETE CASCADE")
	p.expect("items(1)", "DELETE FROM shops WHERE id = 1")
	p.after("RENAME TABLE shops TO stores")
	p.expect("items(2)", "DELETE FROM stores")
}

func TestForeignKeyThatIsAddedWhileTheStreamOpensIsFound(t *testing.T) {
	s := newSite(t, "CREATE TABLE shops (id INT PRIMARY KEY)", "CREATE TABLE items (shop INT)", "INSERT INTO shops VALUES (1)", "INSERT INTO items VALUES (1)")
	dial, dials := s.source.(*source).dial, 0
	s.source.(*source).dial = func(ctx context.Context) (*server, error) {
		if dials++; dials == 2 { // as the checkpoint is tried, and before a new start is chosen
			s.exec("ALTER TABLE items ADD FOREIGN KEY (shop) REFERENCES shops (id) ON DELETE CASCADE")
		}
		return dial(ctx)
	}
	s.resume("1 0 99 binlog.999999", "items:shop").expect("items(1)", "DELETE FROM shops")
}

func TestParentWithANullKeyHasNoChildren(t *testing.T) {
	s := newSite(t, "CREATE TABLE shops (id INT PRIMARY KEY, code INT UNIQUE)",
		"CREATE TABLE items (code INT, FOREIGN KEY (code) REFERENCES shops (code) ON DELETE CASCADE)",
		"INSERT INTO shops VALUES (1, NULL), (2, 7)", "INSERT INTO items VALUES (7)")
	s.follow("items:code").expect(s.cascading("items(?)", "items(7)"),
		"BEGIN", "DELETE FROM shops WHERE id = 1", "SET binlog_row_image = MINIMAL", "DELETE FROM shops", "COMMIT")
}

func TestOffsetWaitsForTheDropOfAForeignKeyThatWasNeverSeen(t *testing.T) {
	s := newSite(t, "CREATE TABLE shops (id INT PRIMARY KEY)", "CREATE TABLE items (shop INT)", "INSERT INTO shops VALUES (1)", "INSERT INTO items VALUES (1)")
	p := s.open("", "items:shop")
	s.exec("ALTER TABLE items ADD CONSTRAINT c FOREIGN KEY (shop) REFERENCES shops (id) ON DELETE CASCADE", "DELETE FROM shops")
	head, err := p.Head(t.Context())
	assert.NoError(t, err)
	s.exec("INSERT INTO items VALUES (NULL)", "ALTER TABLE items DROP FOREIGN KEY c")
	p.start(p)
	p.until("the head", func() bool { return p.last.Offset >= head })
	_, commits := p.take()
	for i, c := range commits {
		assert.Equal(t, i == len(commits)-1, c.Offset >= head, "only the commit that clears for the missed cascade may reach the head")
	}
	assert.GreaterOrEqual(t, len(commits), 3)
}
