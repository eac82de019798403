package lossless

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
)

// ownEncodings are the methods by which a type takes part in its encoding.
var ownEncodings = []reflect.Type{
	reflect.TypeFor[json.Marshaler](), reflect.TypeFor[json.Unmarshaler](),
	reflect.TypeFor[encoding.TextMarshaler](), reflect.TypeFor[encoding.TextUnmarshaler](),
	reflect.TypeFor[encoding.BinaryMarshaler](), reflect.TypeFor[encoding.BinaryUnmarshaler](),
	reflect.TypeFor[interface{ MarshalCBOR() ([]byte, error) }](), reflect.TypeFor[interface{ UnmarshalCBOR([]byte) error }](),
	reflect.TypeFor[interface{ GobEncode() ([]byte, error) }](), reflect.TypeFor[interface{ GobDecode([]byte) error }](),
}

// Plain reports whether a type is made only of numbers, strings and booleans, in
// exported fields, slices and maps, with nothing that encodes itself. The
// encodings of this module either keep such a value or refuse it. In doubt the
// answer is no.
func (c *Comparer) Plain(t reflect.Type) bool { return c.plain(t, map[reflect.Type]bool{}) }

func (c *Comparer) plain(t reflect.Type, known map[reflect.Type]bool) (plain bool) {
	if plain, ok := known[t]; ok {
		return plain
	}
	known[t] = false // a type that contains itself can nest deeper than a decoder goes
	defer func() { known[t] = plain }()
	if slices.ContainsFunc(ownEncodings, reflect.PointerTo(t).Implements) {
		return false
	}
	switch kind := t.Kind(); kind {
	case reflect.Pointer: // a pointer to nil is written as a nil pointer is
		elem := t.Elem().Kind()
		return elem != reflect.Pointer && elem != reflect.Slice && elem != reflect.Map && c.plain(t.Elem(), known)
	case reflect.Slice, reflect.Array:
		return c.plain(t.Elem(), known)
	case reflect.Map:
		key := reflect.Zero(t.Key())
		return (key.Kind() == reflect.String || key.CanInt() || key.CanUint()) && c.plain(t.Key(), known) && c.plain(t.Elem(), known)
	case reflect.Struct:
		for f := range t.Fields() {
			if !c.ignores(f) && (!c.plainField(f) || !c.plain(f.Type, known)) {
				return false
			}
		}
		return true
	case reflect.String:
		return t != reflect.TypeFor[json.Number]() // the empty one is written as 0
	default:
		return kind <= reflect.Float64
	}
}

// plainField reports whether a field is written whenever it is not zero. An
// embedded pointer is not if all its fields are omitted, and omitzero can leave
// the matter to a method.
func (c *Comparer) plainField(f reflect.StructField) bool {
	_, options, _ := strings.Cut(c.tag(f.Tag), ",")
	switch f.Type.Kind() {
	case reflect.Pointer:
		return f.IsExported() && !f.Anonymous && options == ""
	case reflect.Struct:
		return (f.IsExported() || f.Anonymous) && options == ""
	default:
		return f.IsExported() && (options == "" || options == "omitempty")
	}
}
