package follow

import (
	"context"
	"reflect"
	"slices"
)

// Tables says what a change to each table invalidates. A table is named as "table"
// or "schema.table".
type Tables map[string][]Rule

// A Rule turns a changed row into an invalidation. It is applied to the row as it
// was and as it is. Mistakes in a rule are reported by Start.
type Rule struct {
	action  action
	target  clearer
	columns []string
	input   reflect.Type // what the columns are decoded into
	custom  bool         // a function of the user's makes the key or the tag
	prefix  string       // of a tag
	// newList returns an empty list for the rule's keys or tags. It is nil for a Clear, and if the function was.
	newList func() keyList
}

type action string

const (
	invalidateKey action = "key"
	invalidateTag action = "tag"
	clearAll      action = "clear"
)

type clearer interface {
	Name() string
	Clear(ctx context.Context) error
}

// A Target is a cache, an index or a list of package tiered, with keys of type K.
type Target[K comparable] interface {
	Name() string
	Invalidate(ctx context.Context, keys ...K) error
	Clear(ctx context.Context) error
}

// A TagTarget is a cache of package tiered.
type TagTarget interface {
	Name() string
	InvalidateTags(ctx context.Context, tags ...string) error
	Clear(ctx context.Context) error
}

// Key invalidates the key that a column holds. For a child table, name the column
// that refers to the parent.
//
// K is a string, integer or boolean type, an array of bytes such as a UUID, a
// [time.Time], or a type with an UnmarshalText or a Scan method. For several columns
// it is a struct with one such field for each, in the same order. NULL gives the zero value.
// A string is refused for a column whose values can be written in several ways, such as
// a date, a time, a decimal or a boolean.
func Key[K comparable](target Target[K], columns ...string) Rule {
	rule := KeyFunc(target, func(key K) K { return key }, columns...)
	rule.custom = false
	return rule
}

// KeyFunc is [Key] for a key that is worked out from the columns. They are decoded
// into C as Key decodes them into K, and C may also hold byte slices, and pointers,
// which are nil for NULL. A string in C takes any column, as the log writes it. If key
// panics, the target is cleared.
func KeyFunc[K comparable, C any](target Target[K], key func(C) K, columns ...string) Rule {
	rule := Rule{action: invalidateKey, target: target, columns: columns, input: reflect.TypeFor[C](), custom: true}
	if key != nil && target != nil {
		rule.newList = func() keyList { return &listOf[K, C]{key: key, send: target.Invalidate} }
	}
	return rule
}

// Tag invalidates the tag that is made of a prefix, which may be empty, and a column's text.
// It takes the columns that [Key] takes for a string.
//
// A missing row has no tags, so a row that appears stays not found for up to the cache's
// NotFoundTTL unless a Key rule names it. A cache with a Filter must have a Key rule too.
func Tag(target TagTarget, prefix, column string) Rule {
	rule := TagFunc(target, func(text string) string { return prefix + text }, column)
	rule.custom, rule.prefix = false, prefix
	return rule
}

// TagFunc is [KeyFunc] for a tag.
func TagFunc[C any](target TagTarget, tag func(C) string, columns ...string) Rule {
	rule := Rule{action: invalidateTag, target: target, columns: columns, input: reflect.TypeFor[C](), custom: true}
	if tag != nil && target != nil {
		rule.newList = func() keyList { return &listOf[string, C]{key: tag, send: target.InvalidateTags} }
	}
	return rule
}

// Clear clears the target at every change. It suits a small table that every value
// depends on, such as tax rates.
func Clear[K comparable](target Target[K]) Rule { return Rule{action: clearAll, target: target} }

// A keyList gathers one rule's keys or tags, and hides their type.
type keyList interface {
	// add takes a pointer to the rule's input.
	add(input any)
	invalidate(ctx context.Context)
}

type listOf[K comparable, C any] struct {
	key  func(C) K
	send func(context.Context, ...K) error
	keys []K
}

func (l *listOf[K, C]) add(input any) { l.keys = append(l.keys, l.key(*input.(*C))) }

// keysPerCall keeps each call well within the cache's write budget.
const keysPerCall = 2048

// invalidate has no error to return. A key that is too long cannot have been cached, and a write
// that is deferred, or refused by a closed cache, keeps the cache's feed from giving its claims.
func (l *listOf[K, C]) invalidate(ctx context.Context) {
	for keys := range slices.Chunk(l.keys, keysPerCall) {
		_ = l.send(ctx, keys...)
	}
}
