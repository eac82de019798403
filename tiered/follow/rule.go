package follow

import (
	"context"
	"reflect"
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
	// newSet returns an empty set of the rule's keys or tags. It is nil for a Clear, and if the function was.
	newSet func() keySet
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
func Key[K comparable](target Target[K], columns ...string) Rule {
	rule := KeyFunc(target, func(key K) K { return key }, columns...)
	rule.custom = false
	return rule
}

// KeyFunc is [Key] for a key that is worked out from the columns. They are decoded
// into C as Key decodes them into K, and C may also hold byte slices, and pointers,
// which are nil for NULL. If key panics, the target is cleared.
func KeyFunc[K comparable, C any](target Target[K], key func(C) K, columns ...string) Rule {
	rule := Rule{action: invalidateKey, target: target, columns: columns, input: reflect.TypeFor[C](), custom: true}
	if key != nil && target != nil {
		rule.newSet = func() keySet { return &setOf[K, C]{key: key, send: target.Invalidate} }
	}
	return rule
}

// Tag invalidates the tag that is made of a prefix, which may be empty, and a column's text.
func Tag(target TagTarget, prefix, column string) Rule {
	return TagFunc(target, func(text string) string { return prefix + text }, column)
}

// TagFunc is [KeyFunc] for a tag.
func TagFunc[C any](target TagTarget, tag func(C) string, columns ...string) Rule {
	rule := Rule{action: invalidateTag, target: target, columns: columns, input: reflect.TypeFor[C](), custom: true}
	if tag != nil && target != nil {
		rule.newSet = func() keySet { return &setOf[string, C]{key: tag, send: target.InvalidateTags} }
	}
	return rule
}

// Clear clears the target at every change. It suits a small table that every value
// depends on, such as tax rates.
func Clear[K comparable](target Target[K]) Rule { return Rule{action: clearAll, target: target} }

// A keySet gathers one rule's keys or tags, and hides their type.
type keySet interface {
	// add takes a pointer to the rule's input, and reports whether its key is new to the set.
	add(input any) bool
	invalidate(ctx context.Context) error
}

type setOf[K comparable, C any] struct {
	key  func(C) K
	send func(context.Context, ...K) error
	keys []K
	seen map[K]bool
}

func (s *setOf[K, C]) add(input any) bool {
	key := s.key(*input.(*C))
	if s.seen[key] {
		return false
	}
	if s.seen == nil {
		s.seen = map[K]bool{}
	}
	s.seen[key], s.keys = true, append(s.keys, key)
	return true
}

func (s *setOf[K, C]) invalidate(ctx context.Context) error { return s.send(ctx, s.keys...) }
