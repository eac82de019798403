package tieredmysql

import (
	"slices"
	"strings"
)

// A tableName is spelled as the server spells it in the log.
type tableName struct{ schema, name string }

func (t tableName) String() string { return quote(t.schema) + "." + quote(t.name) }

// An action is what a foreign key does to the children of a row.
type action int

const (
	restrict action = iota // nothing
	cascade
	setNull
)

// A foreignKey joins columns of a child table to those of its parent. Names of
// columns are in lower case, here and everywhere in this package.
type foreignKey struct {
	child, parent       tableName
	columns, referenced []string
	onDelete, onUpdate  action
}

// A tableDefinition is what matters here of the answer to SHOW CREATE TABLE.
// That statement needs only SELECT, while MariaDB's information_schema hides
// foreign keys from such a user and gives no error.
type tableDefinition struct {
	engine      string // empty for a view
	versioned   bool   // MariaDB's WITH SYSTEM VERSIONING
	foreignKeys []foreignKey
}

func parseDefinition(table tableName, text string) tableDefinition {
	var d tableDefinition
	tokens := tokenize(text)
	for len(tokens) > 0 {
		switch {
		case tokens.take("FOREIGN", "KEY"):
			d.foreignKeys = append(d.foreignKeys, tokens.foreignKey(table))
		case tokens.take("ENGINE", "=") && d.engine == "": // partitions repeat it
			d.engine = tokens.name()
		case tokens.take("WITH", "SYSTEM", "VERSIONING"):
			d.versioned = true
		default:
			tokens.name()
		}
	}
	return d
}

// tokens are words, single marks, and strings and names with their quotes.
type tokens []string

func tokenize(text string) (all tokens) {
	for text = strings.TrimSpace(text); text != ""; text = strings.TrimSpace(text) {
		n := 1
		switch first := text[0]; {
		case isWordByte(first):
			for n < len(text) && isWordByte(text[n]) {
				n++
			}
		case first == '`' || first == '\'':
			n = quotedLength(text)
		}
		all, text = append(all, text[:n]), text[n:]
	}
	return all
}

func quotedLength(text string) int {
	mark := text[0]
	for i := 1; i < len(text); i++ {
		switch {
		case text[i] == '\\' && mark == '\'', text[i] == mark && i+1 < len(text) && text[i+1] == mark:
			i++
		case text[i] == mark:
			return i + 1
		}
	}
	return len(text)
}

// take consumes these tokens if they come next.
func (t *tokens) take(want ...string) bool {
	if len(*t) < len(want) || !slices.Equal((*t)[:len(want)], want) {
		return false
	}
	*t = (*t)[len(want):]
	return true
}

// name consumes one token, and returns it without its backticks.
func (t *tokens) name() string {
	if len(*t) == 0 {
		return ""
	}
	token := (*t)[0]
	*t = (*t)[1:]
	if len(token) >= 2 && token[0] == '`' {
		return strings.ReplaceAll(token[1:len(token)-1], "``", "`")
	}
	return token
}

func (t *tokens) columns() (names []string) {
	for t.take("(") || t.take(",") {
		names = append(names, strings.ToLower(t.name()))
	}
	t.take(")")
	return names
}

func (t *tokens) foreignKey(child tableName) foreignKey {
	key := foreignKey{child: child, columns: t.columns()}
	t.take("REFERENCES")
	key.parent = tableName{child.schema, t.name()}
	if t.take(".") {
		key.parent = tableName{key.parent.name, t.name()}
	}
	key.referenced = t.columns()
	if t.take("ON", "DELETE") {
		key.onDelete = t.action()
	}
	if t.take("ON", "UPDATE") {
		key.onUpdate = t.action()
	}
	return key
}

func (t *tokens) action() action {
	switch {
	case t.take("CASCADE"):
		return cascade
	case t.take("SET", "NULL"):
		return setNull
	}
	// InnoDB refuses the parent's change under each of these.
	_ = t.take("RESTRICT") || t.take("NO", "ACTION") || t.take("SET", "DEFAULT")
	return restrict
}
