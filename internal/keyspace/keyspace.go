// Package keyspace spells the names of a cache's keys in Redis, for package remote
// and for the operator's command. docs/protocol.md says what each key holds. The
// scripts derive the same names for themselves, so they must agree with this package.
package keyspace

import "strings"

// These follow a partition's prefix, and are whole keys.
const (
	Record = "partition"
	Guard  = "guard"
	Head   = "head"
	Counts = "counts"
	Roster = "roster"
)

// These kinds of key follow a partition's prefix, and are followed by a name. See [Escape].
const (
	Version = "version"
	Lease   = "lease"
	Marks   = "writing"
)

const valueKind = "value:"

// Value returns the kind of key that holds the values of a schema.
func Value(schema string) string { return valueKind + schema }

// Prefix returns the start of every key of a partition.
func Prefix(cache, hashTag string) string { return cache + ":{" + hashTag + "}:" }

// Split undoes Prefix, and also returns what follows it. It reports whether the key has that form.
func Split(key string) (cache, hashTag, rest string, ok bool) {
	cache, rest, _ = strings.Cut(key, ":{")
	hashTag, rest, ok = strings.Cut(rest, "}:")
	ok = ok && cache != "" && !strings.ContainsAny(cache, ":{}") && hashTag != "" && strings.Trim(hashTag, "0123456789") == ""
	return cache, hashTag, rest, ok
}

// HasBraces reports whether the keys of a name depend on the partition's record.
// See suffixOf in record.lua.
func HasBraces(name string) bool { return strings.ContainsAny(name, "{}") }

var (
	escaper   = strings.NewReplacer("{", "%7B", "}", "%7D", "%", "%25")
	unescaper = strings.NewReplacer("%7B", "{", "%7D", "}", "%25", "%")
)

// Escape returns what follows the kind in a name's keys.
func Escape(name string) (separator, escaped string) {
	if HasBraces(name) {
		return "~", escaper.Replace(name)
	}
	return ":", name
}

// Suffix returns what follows the kind in a name's keys, given the "braces" field of the
// partition's record. That is "raw" beside scripts that do not escape names.
func Suffix(name, braces string) string {
	if braces == "raw" {
		return ":" + name
	}
	separator, escaped := Escape(name)
	return separator + escaped
}

// SplitValue takes apart what follows the prefix in the key of a value.
func SplitValue(rest string) (schema, name string, ok bool) {
	rest, ok = strings.CutPrefix(rest, valueKind)
	i := strings.IndexAny(rest, ":~")
	switch {
	case !ok || i < 0:
		return "", "", false
	case rest[i] == '~':
		return rest[:i], unescaper.Replace(rest[i+1:]), true
	}
	return rest[:i], rest[i+1:], true
}
