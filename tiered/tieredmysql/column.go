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
	kind      string // the first word of its type, such as "varchar"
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
	"bigint": dblog.Integer, "year": dblog.Integer, "bit": dblog.Integer,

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
	c = column{collation: row[collation], unsigned: strings.Contains(row[kind], " unsigned"), virtual: strings.Contains(row[extra], "VIRTUAL")}
	c.kind, _ = nextWord(row[kind])
	return strings.ToLower(row[field]), c, true
}

// describe's error goes on a sentence that starts with the column's name.
func (c column) describe() (dblog.Column, error) {
	form, known := forms[c.kind]
	switch {
	case !known:
		return dblog.Column{}, fmt.Errorf("has type %s, of which no key is made: use another column, or follow.Clear", c.kind)
	case c.virtual:
		return dblog.Column{}, errors.New("is virtual, so the log need not hold its value: make it STORED, or use the columns that it is made from")
	case form == dblog.Text && converters[c.charset()] == nil:
		return dblog.Column{}, fmt.Errorf("has character set %s, which is not read: change it with ALTER TABLE ... MODIFY ... CHARACTER SET utf8mb4", c.charset())
	}
	return dblog.Column{Type: form, IgnoresCase: form == dblog.Text && strings.HasSuffix(c.collation, "_ci")}, nil
}
