package tieredmysql

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-mysql-org/go-mysql/replication"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// The bodies of a table map and of a rows event start with the table's id and two bytes of flags.
const (
	tableIDSize = 6
	afterFlags  = tableIDSize + 2
)

type tableID [tableIDSize]byte

var errUnreadable = errors.New("an event cannot be read")

// mappedName reads a table map's name alone, so that no other table's columns need be understood.
func mappedName(body []byte) (name tableName, ok bool) {
	rest := body[min(afterFlags, len(body)):]
	for _, part := range []*string{&name.schema, &name.name} {
		if len(rest) == 0 || len(rest) < int(rest[0])+2 {
			return name, false
		}
		n := int(rest[0])
		*part, rest = string(rest[1:1+n]), rest[n+2:]
	}
	return name, true
}

// A layout reads a table's rows as one table map describes them.
type layout struct {
	table      *table
	mapped     []byte                    // the table map's body
	parser     *replication.BinlogParser // nil if the map cannot be read
	sources    []int                     // for each needed column, its place in a row, or -1
	formatters []formatter
	change     change // reused from row to row
	text       []byte // holds the data of change's values
}

func newLayout(t *table, tableMap event, log *dump, charsets map[uint64]string) *layout {
	tableMap.data = bytes.Clone(tableMap.data) // the parser keeps parts of it
	l := &layout{table: t, mapped: tableMap.body()}
	parser := log.newParser()
	parser.SetTimestampStringLocation(time.UTC)
	parser.SetRenderJSONAsMySQLText(true)
	_ = guarded(func() error {
		m, err := parse[*replication.TableMapEvent](parser, tableMap)
		if err != nil {
			return err
		}
		for _, name := range t.needed {
			i := slices.IndexFunc(m.ColumnNameString(), func(logged string) bool { return strings.ToLower(logged) == name })
			var format formatter
			if i >= 0 {
				format = formatterFor(m, i, t.columns[name], charsets)
			}
			l.sources, l.formatters = append(l.sources, i), append(l.formatters, format)
		}
		l.parser = parser
		return nil
	})
	n := len(t.needed)
	l.change = change{before: make(image, n), after: make(image, n), differs: make([]bool, n)}
	return l
}

// read calls each for every change in a rows event. The change is good only during the call.
func (l *layout) read(e event, each func(change)) error {
	if l.parser == nil || e.truncated {
		return errUnreadable
	}
	e.body()[tableIDSize] &^= replication.RowsEventStmtEndFlag // or the parser would forget the table map
	rows, err := parse[*replication.RowsEvent](l.parser, e)
	if err != nil {
		return err
	}
	for i := 0; i < len(rows.Rows); i++ {
		l.text = l.text[:0]
		c := l.change
		switch rows.Type() {
		case replication.EnumRowsEventTypeInsert:
			l.fill(c.after, rows, i)
			c.before = nil
		case replication.EnumRowsEventTypeDelete:
			l.fill(c.before, rows, i)
			c.after = nil
		default:
			l.fill(c.before, rows, i)
			i++
			l.fill(c.after, rows, i)
			l.compare(c, rows.SkippedColumns[i])
		}
		each(c)
	}
	return nil
}

func (l *layout) fill(to image, rows *replication.RowsEvent, row int) {
	for i, source := range l.sources {
		switch {
		case source < 0 || source >= len(rows.Rows[row]) || slices.Contains(rows.SkippedColumns[row], source):
			to[i] = dblog.Value{}
		case rows.Rows[row][source] == nil:
			to[i] = dblog.Value{State: dblog.Null}
		default:
			to[i] = dblog.Value{}
			if text, ok := l.formatters[i](l.text, rows.Rows[row][source]); ok {
				to[i], l.text = dblog.Value{State: dblog.Present, Data: text[len(l.text):]}, text
			}
		}
	}
}

// compare completes an update. Its new image may skip the columns that it did not set.
func (l *layout) compare(c change, skipped []int) {
	for i, source := range l.sources {
		was, is := c.before[i], c.after[i]
		if slices.Contains(skipped, source) {
			c.after[i], c.differs[i] = was, false
		} else {
			c.differs[i] = was.State == dblog.Missing || was.State != is.State || !bytes.Equal(was.Data, is.Data)
		}
	}
}
