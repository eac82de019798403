package tieredmysql

import (
	"regexp"
	"strings"
	"unicode/utf8"
)

// The log holds some changes as SQL text. Nothing here parses SQL: a statement is
// sorted by its first words, and each doubt is settled on the side of a Clear.
// The text can hold passwords and users' data, so it never reaches a log or an error.

type statementKind int

const (
	// anyChange is a statement that can change any table, if only through a
	// trigger, a view or a function.
	anyChange statementKind = iota
	// definition changes only the tables or databases that it names.
	definition
	// harmless changes no row.
	harmless
	begin
	// end is COMMIT or ROLLBACK. A rollback is logged only if it left changes behind.
	end
	xaStart
	xaEnd
	xaCommit
	xaRollback
)

// kinds gives a statement's kind by its first two words, or else by its first.
var kinds = map[string]statementKind{
	"BEGIN": begin, "COMMIT": end, "ROLLBACK": end,
	"XA START": xaStart, "XA END": xaEnd, "XA COMMIT": xaCommit, "XA ROLLBACK": xaRollback,

	"CREATE": definition, "ALTER": definition, "DROP": definition,
	"RENAME": definition, "TRUNCATE": definition, "REPAIR": definition,

	"SAVEPOINT": harmless, "ROLLBACK TO": harmless, "RELEASE": harmless,
	"ANALYZE TABLE": harmless, "ANALYZE TABLES": harmless, "OPTIMIZE": harmless, "FLUSH": harmless,
	"CREATE INDEX": harmless, "CREATE UNIQUE": harmless, "DROP INDEX": harmless,
	"GRANT": harmless, "REVOKE": harmless, "SET PASSWORD": harmless, "SET DEFAULT": harmless,
	"CREATE USER": harmless, "ALTER USER": harmless, "DROP USER": harmless,
}

// plainSettings matches from the second word of MariaDB's SET STATEMENT to its FOR. It takes
// no expression, comment or escape, since any of those can hold a FOR that is not the one.
var plainSettings = func() *regexp.Regexp {
	const setting = `\w+\s*=\s*(?:[\w.]+|'[\w ,.:+=/-]*'|"[\w ,.:+=/-]*")`
	return regexp.MustCompile(`^\s+STATEMENT\s+` + setting + `(?:\s*,\s*` + setting + `)*\s+FOR\s`)
}()

// withoutSettings returns the statement that a SET STATEMENT in upper case runs. Any
// other text is returned as it is, and so is one whose settings are in doubt.
func withoutSettings(text string) string {
	for {
		first, rest := nextWord(text)
		if first != "SET" {
			return text
		}
		settings := plainSettings.FindString(rest)
		if settings == "" {
			return text
		}
		text = rest[len(settings):]
	}
}

// classify takes a statement in upper case.
func classify(text string) statementKind {
	first, rest := nextWord(text)
	second, rest := nextWord(rest)
	kind, known := kinds[first+" "+second]
	if !known {
		kind = kinds[first]
	}
	if first == "CREATE" {
		for second == "OR" || second == "REPLACE" || second == "TEMPORARY" {
			second, rest = nextWord(rest)
		}
		// Only a session that logs statements leaves the query in, which can call a function.
		if second == "TABLE" && (mentions(rest, "SELECT") || mentions(rest, "VALUES") && !mentions(rest, "PARTITION")) {
			return anyChange
		}
	}
	return kind
}

// nextWord skips space and comments. It enters a comment that the server runs,
// such as /*!40000 ... */: in the log, those that it did not run have lost their "!".
func nextWord(text string) (word, rest string) {
	for {
		text = strings.TrimLeft(text, " \t\r\n\f\v")
		switch {
		case strings.HasPrefix(text, "/*!"):
			text = strings.TrimLeft(text[3:], "0123456789")
		case strings.HasPrefix(text, "/*M!"): // MariaDB runs it, and MySQL does not
			return "", ""
		case strings.HasPrefix(text, "*/"):
			text = text[2:]
		case strings.HasPrefix(text, "/*"):
			_, text, _ = strings.Cut(text[2:], "*/")
		case strings.HasPrefix(text, "#"), strings.HasPrefix(text, "--"):
			_, text, _ = strings.Cut(text, "\n")
		default:
			n := 0
			for n < len(text) && isWordByte(text[n]) {
				n++
			}
			return text[:n], text[n:]
		}
	}
}

func isWordByte(b byte) bool {
	return b == '_' || b == '$' || '0' <= b && b <= '9' || 'A' <= b && b <= 'Z' || 'a' <= b && b <= 'z'
}

func isASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// upper changes only ASCII letters, since a statement is in its writer's character set.
func upper(text []byte) string {
	out := make([]byte, len(text))
	for i, b := range text {
		if 'a' <= b && b <= 'z' {
			b -= 'a' - 'A'
		}
		out[i] = b
	}
	return string(out)
}

// mentions reports whether a statement in upper case may hold a name.
func mentions(text, name string) bool {
	if !isASCII(name) {
		return !isASCII(text)
	}
	if strings.ContainsAny(name, "`\"") { // it is spelled according to its quotes
		return true
	}
	name = strings.ToUpper(name)
	for from := 0; from < len(text); from++ {
		i := strings.Index(text[from:], name)
		if i < 0 {
			break
		}
		from += i
		// A version number can touch the name, as in /*!40000products*/.
		before, after := strings.TrimRight(text[:from], "0123456789"), text[from+len(name):]
		if (before == "" || !isWordByte(before[len(before)-1])) && (after == "" || !isWordByte(after[0])) {
			return true
		}
	}
	return false
}

// concerns reports whether a definition, made with a current database, may have changed
// a table, and by which name: the table's or its database's.
func concerns(text, current string, table tableName) (name string, ok bool) {
	first, rest := nextWord(text)
	second, rest := nextWord(rest)
	if first == "CREATE" && second == "OR" { // CREATE OR REPLACE DATABASE drops it first
		_, rest = nextWord(rest)
		second, _ = nextWord(rest)
		first = "DROP"
	}
	if first == "DROP" && (second == "DATABASE" || second == "SCHEMA") {
		return quote(table.schema), mentions(text, table.schema)
	}
	return table.String(), mentions(text, table.name) && (strings.EqualFold(current, table.schema) || mentions(text, table.schema))
}
