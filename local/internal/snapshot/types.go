package snapshot

import (
	"crypto/sha256"
	"encoding"
	"encoding/gob"
	"fmt"
	"io"
	"reflect"
)

// Gob is lenient: it fills what fields it can of a struct that has changed, and
// drops what it cannot see. In a cache either gives a wrong value, so the
// first is caught by the digests here, and the second by the checker.

func encodesItself(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return p.Implements(reflect.TypeFor[gob.GobEncoder]()) || p.Implements(reflect.TypeFor[encoding.BinaryMarshaler]())
}

// layout returns a digest of the types' exported fields, at every depth.
func layout(types ...reflect.Type) string {
	digest, seen := sha256.New(), map[reflect.Type]bool{}
	for _, t := range types {
		describe(digest, t, seen)
	}
	return fmt.Sprintf("%x", digest.Sum(nil))
}

func describe(w io.Writer, t reflect.Type, seen map[reflect.Type]bool) {
	if seen[t] || encodesItself(t) {
		fmt.Fprintf(w, "%v;", t)
		return
	}
	seen[t] = true
	fmt.Fprintf(w, "%v %v(", t, t.Kind())
	switch t.Kind() {
	case reflect.Map:
		describe(w, t.Key(), seen)
		describe(w, t.Elem(), seen)
	case reflect.Pointer, reflect.Slice, reflect.Array:
		describe(w, t.Elem(), seen)
	case reflect.Struct:
		for field := range t.Fields() {
			if field.IsExported() {
				fmt.Fprintf(w, "%s:", field.Name)
				describe(w, field.Type, seen)
			}
		}
	}
	fmt.Fprint(w, ")")
}
