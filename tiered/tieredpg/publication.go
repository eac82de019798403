package tieredpg

import (
	"slices"
	"strings"
)

// The values of pg_class.relkind and pg_attribute.attgenerated that matter here.
const (
	plainTable       = "r"
	partitionedTable = "p"
	storedColumn     = "s"
)

// From this version on, a publication can send generated columns. It must, if they
// are part of a replica identity, or the server refuses to update the table.
const generatedColumnsVersion = 18_00_00

const sendGenerated = `(publish_generated_columns = stored)`

// faults lists all that would keep a change to the tables out of the stream, or make
// it unsafe to publish them.
func (c *catalog) faults() (found faults) {
	if c.publication.Exists && !c.publication.AllKinds {
		found.add(c.alter(`SET (publish = 'insert, update, delete, truncate')`), "the publication %s leaves out some kinds of change", c.name)
	}
	for _, t := range c.tables {
		if len(t.Parts) == 0 {
			found.add("", "there is no table %q; name it as SQL would, with its schema if that is not on the user's search_path, "+
				"and in double quotes if it has capitals", t.spec.Name)
			continue
		}
		if t.Parts[0].IsPartition && c.publication.ViaRoot {
			found.add(c.alter(`SET (publish_via_partition_root = false)`), "changes to the partition %s could come under another name", t.Parts[0].Name)
		}
		needed := c.checkColumns(&found, t)
		for _, p := range t.Parts {
			c.checkPart(&found, t, p, needed)
		}
	}
	return append(found, c.unpublished()...)
}

func (c *catalog) alter(how string) string { return `ALTER PUBLICATION ` + c.name + ` ` + how }

// checkColumns returns the names of the columns that the rules read.
func (c *catalog) checkColumns(found *faults, t table) (needed []string) {
	for _, name := range t.spec.Columns {
		col, ok := t.column(name)
		switch {
		case !ok:
			found.add("", "the table %s has no column %q%s", t.Parts[0].Name, name, t.spellingHint(name))
		case col.Generated != "" && (col.Generated != storedColumn || c.publication.Version < generatedColumnsVersion):
			found.add("", "the log does not show the generated column %q of %s; make the key from the columns that it is computed from",
				name, t.Parts[0].Name)
		default:
			needed = append(needed, col.Name)
		}
	}
	return needed
}

// spellingHint points to a column that differs from name only in quotes or case.
func (t table) spellingHint(name string) string {
	for _, col := range t.Columns {
		if strings.EqualFold(col.Name, strings.Trim(name, `"`)) {
			return "; a column is named with its own capitals and no quotes, so write " + col.Name
		}
	}
	return ""
}

func (c *catalog) checkPart(found *faults, t table, p part, needed []string) {
	if p.Filtered {
		found.add(`BEGIN; `+c.alter(`DROP TABLE ONLY `+p.Name)+`; `+c.alter(`ADD TABLE ONLY `+p.Name)+`; COMMIT`,
			"the publication has a row filter or a column list for %s, which hides changes", p.Name)
	}
	if p.Kind == partitionedTable {
		return // it has no rows of its own
	}
	if p.Kind != plainTable {
		found.add("", "%s is not a plain table, so the log does not show its changes; follow the tables that it is made from", p.Name)
		return
	}
	if !p.Logged {
		found.add(`ALTER TABLE `+p.Name+` SET LOGGED`, "the table %s is not logged", p.Name)
	}
	logAll := `ALTER TABLE ` + p.Name + ` REPLICA IDENTITY FULL`
	if len(p.Identity) == 0 {
		found.add(logAll, "the table %s has no primary key or other replica identity, so publishing it makes its updates and deletes fail", p.Name)
	} else if i := slices.IndexFunc(needed, func(name string) bool { return !slices.Contains(p.Identity, name) }); i >= 0 {
		found.add(logAll, "the log does not show the old value of the column %q of %s", needed[i], p.Name)
	}
	for _, col := range t.Columns {
		switch {
		case col.Generated == "" || c.publication.Version < generatedColumnsVersion || !slices.Contains(p.Identity, col.Name):
		case col.Generated != storedColumn:
			found.add("", "the replica identity of %s has the virtual column %q, so publishing it makes its updates and deletes fail; "+
				"use REPLICA IDENTITY USING INDEX, with a unique index that has the columns of the rules", p.Name, col.Name)
		case c.publication.Exists && !c.publication.Generated:
			found.add(c.alter(`SET `+sendGenerated), "the publication leaves out the generated column %q of %s", col.Name, p.Name)
		}
	}
}

// unpublished gives the one statement that publishes all that is not.
func (c *catalog) unpublished() faults {
	var names []string
	for _, t := range c.tables {
		for _, name := range t.unpublished() {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	list := ""
	if len(names) > 0 {
		list = `TABLE ONLY ` + strings.Join(names, ", ONLY ")
	}
	switch {
	case c.publication.Exists && list == "":
		return nil
	case c.publication.Exists:
		return faults{{"the publication " + c.name + " lacks " + strings.Join(names, ", "), c.alter(`ADD ` + list), createsPublication}}
	}
	statement := `CREATE PUBLICATION ` + c.name
	if list != "" {
		statement += ` FOR ` + list
	}
	if c.publication.Version >= generatedColumnsVersion {
		statement += ` WITH ` + sendGenerated
	}
	return faults{{"there is no publication " + c.name, statement, createsPublication}}
}

// unpublished names what to add to the publication for this table.
func (t table) unpublished() (names []string) {
	for _, p := range t.Parts {
		if p.Kind == plainTable && !p.Published {
			names = append(names, p.Name)
		}
	}
	// Publishing a partitioned table takes in the partitions that it gets later. That is
	// safe only if they will inherit a key, since without one their updates would fail.
	if len(names) > 0 && t.Parts[0].Kind == partitionedTable && t.Parts[0].HasKey {
		return []string{t.Parts[0].Name}
	}
	return names
}
