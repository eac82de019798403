package snapshot

import (
	"crypto/sha256"
	"encoding"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"reflect"
)

// Gob is lenient: it fills what fields it can of a struct that has changed, and
// drops what it cannot see. In a cache either gives a wrong value, so both are
// caught here.

// maxDepth is the nesting beyond which a value is taken to contain itself.
const maxDepth = 10_000

// errBecomesNil is for a pointer to a zero value, which gob reads back as nil.
var errBecomesNil = errors.New("a pointer to a zero value")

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

// checker remembers which types gob is sure to keep whole.
type checker map[reflect.Type]bool

func (c checker) opaque(t reflect.Type) bool {
	known, ok := c[t]
	if !ok {
		known = t.Kind() <= reflect.Complex128 || t.Kind() == reflect.String || encodesItself(t)
		c[t] = known
	}
	return known
}

// survives returns an error if gob would not give v back as it is.
func (c checker) survives(v reflect.Value, depth int) error {
	if !v.IsValid() || c.opaque(v.Type()) {
		return nil
	}
	if depth++; depth > maxDepth {
		return fmt.Errorf("a value of type %v contains itself", v.Type())
	}
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() && c.omitted(v.Elem()) {
			return errBecomesNil
		}
		return c.survives(v.Elem(), depth)
	case reflect.Interface:
		return c.survives(v.Elem(), depth)
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && !c.opaque(v.Type().Elem()); i++ {
			if err := c.survives(v.Index(i), depth); err != nil {
				return err
			}
		}
	case reflect.Map:
		for key, value := range v.Seq2() {
			if err := errors.Join(c.survives(key, depth), c.survives(value, depth)); err != nil {
				return err
			}
		}
	case reflect.Struct:
		return c.fieldsSurvive(v, depth)
	default:
		if !v.IsZero() {
			return fmt.Errorf("a %v cannot be saved", v.Type())
		}
	}
	return nil
}

func (c checker) fieldsSurvive(v reflect.Value, depth int) error {
	for i := range v.NumField() {
		if field := v.Field(i); field.CanInterface() {
			if err := c.survives(field, depth); err != nil {
				return err
			}
		} else if !field.IsZero() {
			return fmt.Errorf("the field %s of %v is not exported and would be lost: export it, or give the type MarshalBinary and UnmarshalBinary",
				v.Type().Field(i).Name, v.Type())
		}
	}
	return nil
}

// omitted reports whether gob writes nothing for a field that holds v.
func (c checker) omitted(v reflect.Value) bool {
	switch kind := v.Kind(); {
	case c.opaque(v.Type()):
		return v.IsZero()
	case kind == reflect.Slice:
		return v.Len() == 0
	default:
		return kind != reflect.Struct && kind != reflect.Array && v.IsZero()
	}
}
