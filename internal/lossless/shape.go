package lossless

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
)

// A shape is what a comparison needs to know of a type.
type shape struct {
	same  func(was, is reflect.Value) bool // if set, it alone decides
	equal *equalMethod

	isJSON bool // it has MarshalJSON, so its bytes may be raw JSON

	// Of a struct.
	fields  []field // those that are compared
	open    bool    // some of them are exported
	guarded bool    // it has a lock, so its unexported fields are not among them
	valid   []int   // the index of Valid, in a nullable column such as sql.NullString
}

type field struct {
	name     string
	index    int
	exported bool

	// mayGain marks an unexported field that decoding may fill for its own use,
	// with its input or with an index of the exported fields.
	mayGain bool
}

// of returns the field of an addressable struct, readable even if it is unexported.
func (f field) of(v reflect.Value) reflect.Value {
	if v = v.Field(f.index); !v.CanInterface() {
		return reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem()
	}
	return v
}

func (c *Comparer) shapeOf(t reflect.Type) *shape {
	if s, ok := c.shapes.Load(t); ok {
		return s.(*shape)
	}
	p := reflect.PointerTo(t)
	s := &shape{same: standardComparison(t), equal: findEqual(t), isJSON: p.Implements(reflect.TypeFor[json.Marshaler]())}
	if t.Kind() == reflect.Struct {
		s.fields, s.open, s.guarded = c.fieldsOf(t)
		if s.valid = validField(t); s.valid != nil && s.equal == nil {
			s.equal = columnEqual(t)
		}
	}
	c.shapes.Store(t, s)
	return s
}

// fieldsOf leaves out the fields that say nothing of what a value means.
//
// A cached value is shared between goroutines, so a type that computes something
// lazily keeps it in an atomic or beside a lock. Such fields are not part of the
// value, and to read them without the lock could be fatal.
func (c *Comparer) fieldsOf(t reflect.Type) (fields []field, open, guarded bool) {
	for i := range t.NumField() {
		f := t.Field(i)
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		exported := f.IsExported() || f.Anonymous && inner.Kind() == reflect.Struct
		private := !f.IsExported() || strings.HasPrefix(f.Name, "XXX_") // as older protobuf code has them
		switch {
		case isLock(inner):
			guarded = true
		case c.ignores(f), inner.PkgPath() == "sync":
		case private && inner.PkgPath() == "sync/atomic":
		case private && !f.Anonymous && strings.Contains(strings.ToLower(f.Name), "cache"):
		default:
			fields, open = append(fields, field{name: f.Name, index: i, exported: exported}), open || exported
		}
	}
	if guarded {
		fields = slices.DeleteFunc(fields, func(f field) bool { return !f.exported })
	}
	for i, f := range fields {
		switch t.Field(f.index).Type.Kind() {
		case reflect.String, reflect.Slice, reflect.Map, reflect.Pointer, reflect.Func:
			fields[i].mayGain = open && !f.exported
		}
	}
	return fields, open, guarded
}

func (c *Comparer) ignores(f reflect.StructField) bool {
	return c.tag(f.Tag) == "-" || f.Name == "_" || f.Type.Size() == 0
}

func isLock(t reflect.Type) bool {
	switch t.PkgPath() + "." + t.Name() {
	case "sync.Mutex", "sync.RWMutex", "sync.Once":
		return true
	}
	return isMessageState(t) // it marks a struct whose unexported fields are the library's
}

// validField finds the flag of a nullable column, whose other fields mean nothing without it.
func validField(t reflect.Type) []int {
	const most = 5 // as pgtype.Numeric has; a larger struct is a record with a Valid of its own
	if t.NumField() > most || !reflect.PointerTo(t).Implements(reflect.TypeFor[interface{ Scan(any) error }]()) {
		return nil
	}
	for f := range t.Fields() {
		if f.Name == "Valid" && f.Type.Kind() == reflect.Bool {
			return f.Index
		}
	}
	return nil
}
