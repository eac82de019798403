package tieredmysql

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mysql-org/go-mysql/mysql"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A catalogue holds the watched tables: those that the spec lists, and those whose
// changes cascade to them.
type catalogue struct {
	foldsNames bool
	byName     map[tableName]*table
	listed     []*table // for each table of the spec
}

type table struct {
	name    tableName
	columns map[string]column // nil if the table does not exist
	needed  []string          // the columns of its images
	feeds   []feed
	links   []*link // to its children
	// versioned is MariaDB's WITH SYSTEM VERSIONING, under which a delete is logged as an update.
	versioned bool
}

// A feed is one table of the spec.
type feed struct {
	index  int
	places []int // where each of its columns is in an image
}

// readCatalogue fails if the log cannot show the changes to a table. A table or a
// column that is absent is no error here, since the next statement may bring it back.
func readCatalogue(ctx context.Context, s *server, spec dblog.Spec) (*catalogue, error) {
	c := &catalogue{foldsNames: s.foldsNames(), byName: map[tableName]*table{}}
	var unread []*table
	watch := func(name tableName) *table {
		if c.find(name) == nil {
			t := &table{name: c.fold(name)}
			c.byName[t.name], unread = t, append(unread, t)
		}
		return c.find(name)
	}
	for i, listed := range spec.Tables {
		name := tableName{s.database, listed.Name}
		if schema, rest, ok := strings.Cut(listed.Name, "."); ok {
			name = tableName{schema, rest}
		}
		if name.schema == "" {
			return nil, fmt.Errorf("table %q is in no database: name one in the DSN, or write \"database.table\"", listed.Name)
		}
		t := watch(name)
		t.feeds, c.listed = append(t.feeds, feed{i, t.need(listed.Columns)}), append(c.listed, t)
	}

	var faults []error
	for ; len(unread) > 0; unread = unread[1:] {
		t := unread[0]
		keys, err := t.read(ctx, s)
		faults = append(faults, err)
		for _, key := range keys {
			if !s.logsCascades() && (key.onDelete != restrict || key.onUpdate != restrict) {
				parent := watch(key.parent)
				parent.links = append(parent.links, &link{
					child: t, from: parent.need(key.referenced), to: t.need(key.columns), onDelete: key.onDelete, onUpdate: key.onUpdate,
				})
			}
		}
	}
	for _, t := range c.byName {
		for _, l := range t.links {
			for i, to := range l.to {
				l.mirrored = append(l.mirrored, l.child.columns[l.child.needed[to]].mirrors(t.columns[t.needed[l.from[i]]]))
			}
		}
		if t.versioned && slices.ContainsFunc(t.links, func(l *link) bool { return l.onDelete != restrict }) {
			faults = append(faults, fmt.Errorf("table %s is system-versioned, so the log does not show the deletes that cascade from it: "+
				"run ALTER TABLE %[1]s DROP SYSTEM VERSIONING, or give its children's foreign keys ON DELETE RESTRICT", t.name))
		}
	}
	return c, errors.Join(faults...)
}

func (c *catalogue) fold(name tableName) tableName {
	if c.foldsNames {
		return tableName{strings.ToLower(name.schema), strings.ToLower(name.name)}
	}
	return name
}

// find returns nil for a table that is not watched.
func (c *catalogue) find(name tableName) *table { return c.byName[c.fold(name)] }

// need adds columns to the table's images, and returns their places there.
func (t *table) need(columns []string) (places []int) {
	for _, name := range columns {
		name = strings.ToLower(name)
		if !slices.Contains(t.needed, name) {
			t.needed = append(t.needed, name)
		}
		places = append(places, slices.Index(t.needed, name))
	}
	return places
}

// read fills in the table's columns, and returns its foreign keys.
func (t *table) read(ctx context.Context, s *server) ([]foreignKey, error) {
	var columns [][]string
	created, err := s.row(ctx, "SHOW CREATE TABLE "+t.name.String(), 2)
	if err == nil {
		columns, err = s.query(ctx, "SHOW FULL COLUMNS FROM "+t.name.String())
	}
	switch {
	case hasCode(err, mysql.ER_NO_SUCH_TABLE, mysql.ER_BAD_DB_ERROR):
		return nil, nil
	case denied(err):
		return nil, fmt.Errorf("table %s is absent, is a view, or else %w", t.name, s.lacks(ctx, "SELECT", t.name.String()))
	case err != nil:
		return nil, fmt.Errorf("examine table %s: %w", t.name, err)
	}
	definition := parseDefinition(t.name, created[1])
	switch {
	case definition.engine == "":
		return nil, fmt.Errorf("%s is a view, which is not in the log: follow the tables that it reads", t.name)
	case definition.engine != "InnoDB":
		return nil, fmt.Errorf("table %s uses %s, whose changes can be logged before they show, or not at all: run ALTER TABLE %[1]s ENGINE=InnoDB", t.name, definition.engine)
	}
	for _, key := range definition.foreignKeys {
		if len(key.columns) == 0 || len(key.columns) != len(key.referenced) {
			return nil, fmt.Errorf("table %s has a foreign key in a form that is not known", t.name)
		}
	}
	t.columns = make(map[string]column, len(columns))
	for _, row := range columns {
		if name, c, ok := parseColumn(row); ok {
			t.columns[name] = c
		}
	}
	t.versioned = definition.versioned
	return definition.foreignKeys, nil
}

// describe fails unless each column of the spec exists and can be read from the log.
func (c *catalogue) describe(s *server, spec dblog.Spec) ([][]dblog.Column, error) {
	var faults []error
	described := make([][]dblog.Column, len(spec.Tables))
	for i, t := range c.listed {
		if t.columns == nil {
			faults = append(faults, fmt.Errorf("table %s does not exist: create it, or correct its name", t.name))
			continue
		}
		for _, name := range spec.Tables[i].Columns {
			column, exists := t.columns[strings.ToLower(name)]
			description, err := column.describe(s)
			if !exists {
				err = errors.New("does not exist: add it, or correct its name")
			}
			if err != nil {
				faults = append(faults, fmt.Errorf("column %s of %s %w", quote(name), t.name, err))
			}
			described[i] = append(described[i], description)
		}
	}
	return described, errors.Join(faults...)
}
