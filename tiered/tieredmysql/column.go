package tieredmysql

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A column is what the catalogue says of one.
type column struct {
	fullType  string // such as "varchar(20)"
	kind      string // the first word of that
	collation string // empty unless it holds text
	unsigned  bool
	virtual   bool
}

func (c column) charset() string {
	charset, _, _ := strings.Cut(c.collation, "_")
	return cmp.Or(charset, "binary")
}

// forms holds the types that can be read from the log.
var forms = map[string]dblog.Type{
	"tinyint": dblog.Integer, "smallint": dblog.Integer, "mediumint": dblog.Integer, "int": dblog.Integer,
	"bigint": dblog.Integer,

	// These come as plain numbers, which is not how a query spells them. See also ZEROFILL, in describe.
	"year": dblog.Other, "bit": dblog.Other,

	"char": dblog.Text, "varchar": dblog.Text, "enum": dblog.Text, "set": dblog.Text,
	"tinytext": dblog.Text, "text": dblog.Text, "mediumtext": dblog.Text, "longtext": dblog.Text,

	"binary": dblog.Binary, "varbinary": dblog.Binary,
	"tinyblob": dblog.Binary, "blob": dblog.Binary, "mediumblob": dblog.Binary, "longblob": dblog.Binary,

	"date": dblog.Time, "datetime": dblog.Time, "timestamp": dblog.Time,
	"uuid": dblog.UUID, "decimal": dblog.Other, "json": dblog.Other,
}

// parseColumn takes a row of SHOW FULL COLUMNS.
func parseColumn(row []string) (name string, c column, ok bool) {
	const field, kind, collation, extra = 0, 1, 2, 6
	if len(row) <= extra {
		return "", column{}, false
	}
	c = column{
		fullType: row[kind], collation: row[collation],
		unsigned: strings.Contains(row[kind], " unsigned"), virtual: strings.Contains(row[extra], "VIRTUAL"),
	}
	c.kind, _ = nextWord(row[kind])
	return strings.ToLower(row[field]), c, true
}

// describe's error goes on a sentence that starts with the column's name.
func (c column) describe(s *server) (dblog.Column, error) {
	form, known := forms[c.kind]
	switch {
	case !known:
		return dblog.Column{}, fmt.Errorf("has type %s, of which no key is made: use another column, or follow.Clear", c.kind)
	case c.virtual:
		return dblog.Column{}, errors.New("is virtual, so the log need not hold its value: make it STORED, or use the columns that it is made from")
	case form == dblog.Text && converters[c.charset()] == nil:
		return dblog.Column{}, fmt.Errorf("has character set %s, which is not read: change it with ALTER TABLE ... MODIFY ... CHARACTER SET utf8mb4", c.charset())
	case c.kind == "timestamp" && !s.inUTC():
		return dblog.Column{}, fmt.Errorf("is a TIMESTAMP, which the log gives in UTC and a query in the server's time zone, %s: use a DATETIME column or follow.Clear, "+
			"or else, if every client can take times in UTC, %s%s", s.zone(), s.howToSet("time_zone", "+00:00"), thenReconnect)
	case form == dblog.Integer && strings.Contains(c.fullType, " zerofill"): // one client reads "00042", and another 42
		form = dblog.Other
	case c.fullType == "tinyint(1)": // BOOLEAN, which a program spells "true" where the log has 1
		form = dblog.Other
	}
	return dblog.Column{Type: form, IgnoresCase: form == dblog.Text && strings.HasSuffix(c.collation, "_ci")}, nil
}

// mirrors reports whether a child's column holds the very value of the parent's column
// that it refers to. A foreign key asks only that they compare equal: "us" can refer to
// "US", "a " to "a" under most binary collations, and an enum to any label in the same place.
func (c column) mirrors(parent column) bool {
	if _, known := forms[c.kind]; !known || c.kind != parent.kind || c.collation != parent.collation {
		return false
	}
	sameType := c.fullType == parent.fullType
	bytewise := strings.HasSuffix(c.collation, "_nopad_bin") || c.collation == "utf8mb4_0900_bin"
	switch {
	case forms[c.kind] == dblog.Integer:
		return c.unsigned == parent.unsigned
	case c.kind == "varbinary":
		return true
	case c.kind == "varchar":
		return bytewise
	case c.kind == "enum", c.kind == "set": // the catalogue shows "?" for a character that it cannot spell
		return sameType && !strings.Contains(c.fullType, "?")
	case forms[c.kind] == dblog.Text:
		return sameType && bytewise
	}
	return sameType
}
