// Package schema fingerprints a value type, so that deploys with different types
// do not read each other's values.
package schema

import (
	"crypto/sha256"
	"encoding"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"strconv"
)

// Of returns the fingerprint of a value type, the name of its codec, and whether
// its values carry tags.
func Of(t reflect.Type, codec string, tagged bool) string {
	return fingerprint(t, codec+" "+strconv.FormatBool(tagged))
}

// A Describer is a codec that knows better than reflection what its value type is.
// It may be in another module, at another version, so the method must not change.
type Describer interface {
	// DescribeType returns text that changes when stored values would change their meaning.
	DescribeType() string
}

// For is Of for a codec that may be a [Describer].
func For(t reflect.Type, codec any, codecName string, tagged bool) string {
	if d, ok := codec.(Describer); ok {
		return Of(reflect.TypeFor[struct{}](), codecName+" "+d.DescribeType(), tagged)
	}
	return Of(t, codecName, tagged)
}

// fingerprint hashes a type's shape: its kinds, field names and tags, all the
// way down. Type names are left out, so moving or renaming a type keeps its
// values, except where the type encodes itself and its name is all there is to go by.
func fingerprint(t reflect.Type, salt string) string {
	h := sha256.New()
	fmt.Fprintf(h, "%q", salt)
	describe(h, t, map[reflect.Type]int{})
	return hex.EncodeToString(h.Sum(nil)[:6])
}

func describe(w io.Writer, t reflect.Type, seen map[reflect.Type]int) {
	if depth, ok := seen[t]; ok {
		fmt.Fprintf(w, "^%d", depth)
		return
	}
	seen[t] = len(seen)
	defer delete(seen, t)

	if t.Kind() != reflect.Pointer && EncodesItself(t) {
		fmt.Fprintf(w, "%s.%s:", t.PkgPath(), t.Name())
	}
	fmt.Fprintf(w, "%s(", t.Kind())
	switch t.Kind() {
	case reflect.Map:
		describe(w, t.Key(), seen)
		describe(w, t.Elem(), seen)
	case reflect.Array:
		fmt.Fprint(w, t.Len())
		describe(w, t.Elem(), seen)
	case reflect.Pointer, reflect.Slice:
		describe(w, t.Elem(), seen)
	case reflect.Struct:
		// Unexported fields are left out: those of time.Time, say, change with Go itself.
		for f := range t.Fields() {
			if f.IsExported() || f.Anonymous {
				fmt.Fprintf(w, "%s %t %q", f.Name, f.Anonymous, f.Tag)
				describe(w, f.Type, seen)
			}
		}
	}
	fmt.Fprint(w, ")")
}

var (
	jsonMarshaler = reflect.TypeFor[json.Marshaler]()
	textMarshaler = reflect.TypeFor[encoding.TextMarshaler]()
)

// EncodesItself reports whether encoding/json leaves a type to its own method.
func EncodesItself(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return p.Implements(jsonMarshaler) || p.Implements(textMarshaler)
}
