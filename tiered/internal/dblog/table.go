package dblog

// A Spec says what to follow.
type Spec struct {
	// Name is the same on all nodes that share a follower: 1 to 40 lower-case ASCII
	// letters, digits and '_'. A driver may name what it creates after it.
	Name string
	// Tables is sorted by name. During a deploy, other nodes may have other tables.
	Tables []Table
	// Preview asks Check to create nothing, and to set [Findings.Pending] if it would have.
	// A node that is going to refuse its own rules must leave nothing in the database.
	Preview bool
}

// A Table is a table to follow, in the user's own spelling.
type Table struct {
	Name    string   // "table", or "schema.table"; two names may turn out to be one table
	Columns []string // whose old and new values are needed; there may be none
}

// Findings is what a successful [Source.Check] learned.
type Findings struct {
	// Columns describes each of the Columns of each of the Spec's Tables.
	Columns [][]Column
	// Warnings are troubles that need a person soon and do not stop the following,
	// such as a slot that holds much of the disk. Each says what to do. They make the
	// caches' Health degraded, and are logged when they first appear.
	Warnings []string
	// Notices are risks that the user may have chosen, such as a slot with no limit on
	// its size. Each node logs them at start, and they leave Health alone.
	Notices []string
	// Pending says that a Check without [Spec.Preview] has something to create.
	Pending bool
}

// A Column is what the catalogue says of a column.
type Column struct {
	Type        Type
	IgnoresCase bool // its collation takes "a" and "A" for equal
}

// A Type says in which form a column's values come.
type Type uint8

// The forms of [Value.Data].
const (
	Other   Type = iota // the database's usual text, as for a decimal; a boolean is "1" or "0", or "t" or "f"
	Integer             // decimal, with the column's own sign
	Text                // UTF-8, as a query would return it; an enum's label
	Binary              // the bytes themselves, at their full length
	UUID                // 36 characters, in lower case
	Time                // "2006-01-02", or "2006-01-02 15:04:05.999999" in UTC if the column knows its zone
)

// A Value is one column of a row image. The zero Value is Missing.
type Value struct {
	State State
	Data  []byte // in the form of the column's Type, if State is Present
}

// A State says whether a Value has data.
type State uint8

// The states of a Value.
const (
	// Missing means that the log does not give the value, or that the driver cannot put
	// it in its Type's form. The caches that need it are cleared, and the others are not.
	Missing State = iota
	Null
	Present
)
