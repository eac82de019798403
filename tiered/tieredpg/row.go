package tieredpg

import (
	"bytes"
	"encoding/hex"
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// paddedText is the type of char(n).
const paddedText = "bpchar"

// forms has the base types that are not [dblog.Other].
var forms = map[string]dblog.Type{
	"int2": dblog.Integer, "int4": dblog.Integer, "int8": dblog.Integer, "oid": dblog.Integer,
	"text": dblog.Text, "varchar": dblog.Text, paddedText: dblog.Text, "name": dblog.Text, "citext": dblog.Text, "enum": dblog.Text,
	"bytea": dblog.Binary, "uuid": dblog.UUID,
	"date": dblog.Time, "timestamp": dblog.Time, "timestamptz": dblog.Time,
}

// A rowChange is an insert, an update or a delete.
type rowChange struct {
	existed       bool                 // it is not an insert
	before, after *pglogrepl.TupleData // an update that leaves the key alone may have no before
	wholeBefore   bool                 // otherwise before has NULL for all but the key
}

func (c rowChange) fits(columns int) bool {
	return (c.before == nil || len(c.before.Columns) == columns) && (c.after == nil || len(c.after.Columns) == columns)
}

// A relation is a table or a partition as it was at this point of the log.
type relation struct {
	*pglogrepl.RelationMessage
	catalog *catalog // that cached was made for
	cached  []*projection
}

// A projection picks a followed table's columns from the rows of a relation.
type projection struct {
	table  int
	fields []field
	values []dblog.Value // reused for each image
}

type field struct {
	index  int // in the relation, or -1 if it had no such column of the same type
	key    bool
	form   dblog.Type
	padded bool
}

// projections returns one for each followed table that the relation is part of. A
// relation that joins or leaves a table changes that table's version, so it does no
// harm that the catalog is from another time than the rows.
func (r *relation) projections(c *catalog) []*projection {
	if r.catalog == c {
		return r.cached
	}
	r.catalog, r.cached = c, nil
	for _, i := range c.tablesByPart[r.RelationID] {
		t := c.tables[i]
		p := &projection{table: i, values: make([]dblog.Value, len(t.spec.Columns))}
		for _, name := range t.spec.Columns {
			want, _ := t.column(name)
			index := slices.IndexFunc(r.Columns, func(has *pglogrepl.RelationMessageColumn) bool {
				return has.Name == want.Name && has.DataType == want.TypeOID
			})
			p.fields = append(p.fields, field{index: index, key: index >= 0 && r.Columns[index].Flags&1 != 0,
				form: forms[want.BaseType], padded: want.BaseType == paddedText})
		}
		r.cached = append(r.cached, p)
	}
	return r.cached
}

func (p *projection) report(sink dblog.Sink, c rowChange) {
	if c.existed {
		p.reportImage(sink, c, field.before)
	}
	if c.after != nil {
		p.reportImage(sink, c, field.after)
	}
}

func (p *projection) reportImage(sink dblog.Sink, c rowChange, value func(field, rowChange) dblog.Value) {
	for i, f := range p.fields {
		p.values[i] = dblog.Value{}
		if f.index >= 0 {
			p.values[i] = value(f, c)
		}
	}
	sink.Row(p.table, p.values)

	// A query finds a char(n) with its padding or without, so either may be a key.
	trimmed := false
	for i, f := range p.fields {
		if v := &p.values[i]; f.padded && bytes.HasSuffix(v.Data, []byte(" ")) {
			v.Data, trimmed = bytes.TrimRight(v.Data, " "), true
		}
	}
	if trimmed {
		sink.Row(p.table, p.values)
	}
}

func (f field) before(c rowChange) dblog.Value {
	switch {
	case c.before != nil:
		if v := f.decode(c.before); v.State != dblog.Null || f.key || c.wholeBefore {
			return v
		}
	case f.key:
		return f.decode(c.after)
	}
	return dblog.Value{}
}

func (f field) after(c rowChange) dblog.Value {
	// A large value that did not change is not repeated.
	if c.after.Columns[f.index].DataType == pglogrepl.TupleDataTypeToast {
		return f.before(c)
	}
	return f.decode(c.after)
}

// decode puts a value in its form. The connection's settings fix the server's text.
func (f field) decode(row *pglogrepl.TupleData) dblog.Value {
	column := row.Columns[f.index]
	if column.DataType == pglogrepl.TupleDataTypeNull {
		return dblog.Value{State: dblog.Null}
	}
	data, ok := column.Data, column.DataType == pglogrepl.TupleDataTypeText
	switch {
	case ok && f.form == dblog.Binary:
		var err error
		data, err = hex.AppendDecode(nil, bytes.TrimPrefix(data, []byte(`\x`)))
		ok = err == nil
	case ok && f.form == dblog.Time:
		// Infinity, and a year before 1 or after 9999, have no such form.
		data = bytes.TrimSuffix(data, []byte("+00"))
		ok = bytes.IndexByte(data, '-') == len("2006") && !bytes.HasSuffix(data, []byte("BC"))
	}
	if !ok {
		return dblog.Value{}
	}
	return dblog.Value{State: dblog.Present, Data: data}
}
