package lossless

import (
	"bytes"
	"math"
	"reflect"
	"strconv"
	"sync"
)

// A Comparer compares a value with what came back from its encoding, by
// meaning. It is safe for concurrent use.
//
// It has two ways to be wrong. To miss a difference leaves a wrong value in a
// cache, and to find a false one sends every read of that value to the database.
// So everything counts, unexported fields too, except what is known to carry no
// meaning:
//
//   - fields that are tagged "-", locks, and private caches (see fieldsOf)
//   - nil against empty in slices and maps, the sign of zero, and which NaN
//   - a time's zone, and the spelling of raw JSON
//   - what a type's own Equal or Cmp method calls equal (see sameByMethod)
type Comparer struct {
	tag    func(reflect.StructTag) string
	shapes sync.Map // of reflect.Type to *shape
}

// NewComparer returns a comparer that ignores the fields for which tag returns "-".
func NewComparer(tag func(reflect.StructTag) string) *Comparer { return &Comparer{tag: tag} }

// JSONTag returns a field's `json` tag.
func JSONTag(tag reflect.StructTag) string { return tag.Get("json") }

// Difference returns the path of the first part of was that is not the same in
// is, such as "shop.Order.Lines[2].Added", or "" if there is none. The path
// shows nothing of the values, not even a map's keys. Both are of one type.
func (c *Comparer) Difference(was, is reflect.Value) string {
	walk := comparison{Comparer: c}
	if path, differs := walk.values(addressable(was), addressable(is)); differs {
		return was.Type().String() + path
	}
	return ""
}

// A comparison is one walk over two values. Its methods take addressable values
// of one type, and return the path from them to a difference.
type comparison struct {
	*Comparer
	followed int // how many pointers, maps and slices
	outcomes map[visit]outcome
}

type outcome struct {
	path    string
	differs bool
}

type visit struct {
	was, is uintptr
	length  int
	typ     reflect.Type
}

// untracked is how many references are followed before any is remembered. Most
// values end sooner, and a cycle comes round again.
const untracked = 100

func (c *comparison) values(was, is reflect.Value) (path string, differs bool) {
	s := c.shapeOf(was.Type())
	if s.same != nil {
		return "", !s.same(was, is)
	}
	path, differs = c.parts(s, was, is)
	switch {
	case differs && s.isJSON && sameJSON(was, is, true):
		return "", false
	case s.equal != nil && (differs || s.guarded):
		return c.sameByMethod(s, was, is, path)
	}
	return path, differs
}

func (c *comparison) parts(s *shape, was, is reflect.Value) (path string, differs bool) {
	switch was.Kind() {
	case reflect.Struct:
		return c.fields(s, was, is)
	case reflect.Array:
		return c.elements(was, is)
	case reflect.Slice, reflect.Map:
		if was.Len() != is.Len() || was.Len() == 0 {
			return "", was.Len() != is.Len()
		}
		return c.follow(was, is, was.Len())
	case reflect.Pointer:
		if was.IsNil() || is.IsNil() {
			return "", was.IsNil() != is.IsNil()
		}
		return c.follow(was, is, 0)
	case reflect.Interface:
		if was.IsNil() || is.IsNil() {
			return "", was.IsNil() != is.IsNil()
		} else if was.Elem().Type() != is.Elem().Type() {
			return "", true
		}
		return c.values(addressable(was.Elem()), addressable(is.Elem()))
	case reflect.Func, reflect.Chan, reflect.UnsafePointer:
		return "", was.IsNil() != is.IsNil()
	case reflect.Float32, reflect.Float64:
		return "", !sameFloat(was.Float(), is.Float())
	case reflect.Complex64, reflect.Complex128:
		a, b := was.Complex(), is.Complex()
		return "", !sameFloat(real(a), real(b)) || !sameFloat(imag(a), imag(b))
	default:
		return "", !was.Equal(is)
	}
}

func sameFloat(a, b float64) bool { return a == b || math.IsNaN(a) && math.IsNaN(b) }

// follow compares what two pointers, slices or maps refer to. A pair that is met
// inside itself counts as the same: if it is not, the first meeting will say so.
func (c *comparison) follow(was, is reflect.Value, length int) (path string, differs bool) {
	at := visit{was.Pointer(), is.Pointer(), length, was.Type()}
	if known, ok := c.outcomes[at]; ok || at.was == at.is {
		return known.path, known.differs
	}
	if c.followed++; c.followed == untracked {
		c.outcomes = map[visit]outcome{}
	}
	if c.outcomes != nil {
		c.outcomes[at] = outcome{}
	}
	switch was.Kind() {
	case reflect.Pointer:
		path, differs = c.values(was.Elem(), is.Elem())
	case reflect.Map:
		path, differs = c.entries(was, is)
	default:
		path, differs = c.elements(was, is)
	}
	if differs && c.outcomes != nil {
		c.outcomes[at] = outcome{path, true}
	}
	return path, differs
}

func (c *comparison) elements(was, is reflect.Value) (path string, differs bool) {
	if was.Type().Elem().Kind() == reflect.Uint8 {
		return "", !bytes.Equal(was.Bytes(), is.Bytes())
	}
	for i := range was.Len() {
		if path, differs = c.values(was.Index(i), is.Index(i)); differs {
			return prepend("["+strconv.Itoa(i)+"]", path), true
		}
	}
	return "", false
}

func (c *comparison) fields(s *shape, was, is reflect.Value) (path string, differs bool) {
	if s.valid != nil && !was.FieldByIndex(s.valid).Bool() && !is.FieldByIndex(s.valid).Bool() {
		return "", false
	}
	for _, f := range s.fields {
		if path, differs = c.field(s, f, was, is); differs {
			return path, true
		}
	}
	return "", false
}

func (c *comparison) field(s *shape, f field, was, is reflect.Value) (path string, differs bool) {
	was, is = f.of(was), f.of(is)
	if f.mayGain && was.IsZero() {
		return "", false
	}
	if path, differs = c.values(was, is); !differs || s.isJSON && sameJSON(was, is, false) {
		return "", false
	}
	return prepend("."+f.name, path), true
}

// maxPath keeps a difference at the end of a long chain from filling the log.
const maxPath = 300

func prepend(step, path string) string {
	if path = step + path; len(path) > maxPath {
		return path[:maxPath] + "..."
	}
	return path
}

// addressable returns v, or a copy of it, so that its pointer methods can be
// called and its unexported fields read.
func addressable(v reflect.Value) reflect.Value {
	if v.CanAddr() {
		return v
	}
	return copyOf(v)
}

func copyOf(v reflect.Value) reflect.Value {
	c := reflect.New(v.Type()).Elem()
	c.Set(v)
	return c
}
