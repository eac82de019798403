package lossless

import (
	"database/sql/driver"
	"reflect"
)

// An equalMethod is a type's own idea of equality.
type equalMethod struct {
	equal func(a, b reflect.Value) bool
	isCmp bool
}

// findEqual returns nil if t has no Equal, Equals or Cmp. The names are constants at the
// calls, which lets the linker still discard every other unused method.
func findEqual(t reflect.Type) *equalMethod {
	p := reflect.PointerTo(t)
	equal, _ := p.MethodByName("Equal")
	equals, _ := p.MethodByName("Equals")
	compare, _ := p.MethodByName("Cmp")
	for _, m := range []reflect.Method{equal, equals, compare} {
		if m.Type == nil || m.Type.NumIn() != 2 || m.Type.NumOut() != 1 || m.Type.In(1) != t && m.Type.In(1) != p {
			continue
		}
		isCmp := m.Name == "Cmp"
		if result := m.Type.Out(0).Kind(); isCmp && result == reflect.Int || !isCmp && result == reflect.Bool {
			return &equalMethod{isCmp: isCmp, equal: func(a, b reflect.Value) bool {
				if m.Type.In(1) == p {
					b = b.Addr()
				}
				result := m.Func.Call([]reflect.Value{a.Addr(), b})[0]
				return isCmp && result.Int() == 0 || !isCmp && result.Bool()
			}}
		}
	}
	return nil
}

// columnEqual compares nullable columns by what they would give a database. A
// numeric one may hold 1000 as 1e3, and have no method that says so.
func columnEqual(t reflect.Type) *equalMethod {
	if !reflect.PointerTo(t).Implements(reflect.TypeFor[driver.Valuer]()) {
		return nil
	}
	return &equalMethod{equal: func(a, b reflect.Value) bool {
		x, errX := a.Addr().Interface().(driver.Valuer).Value()
		y, errY := b.Addr().Interface().(driver.Valuer).Value()
		return errX == nil && errY == nil && reflect.DeepEqual(x, y)
	}}
}

// holds counts a panic as false: the method may not expect a half-empty value.
func (m *equalMethod) holds(a, b reflect.Value) (equal bool) {
	defer func() { _ = recover() }()
	return m.equal(a, b)
}

// sameByMethod lets a type's method overrule a difference that was found at path.
//
// A type that shows no field is taken at its word. One that shows some may be an
// entity whose Equal looks at the id alone. So each field that differs is tried
// by itself: the method must notice when only that field is changed. A decimal's
// does, for 1.50 against 1.5; a user's does not, for a lost password hash.
func (c *comparison) sameByMethod(s *shape, was, is reflect.Value, path string) (_ string, differs bool) {
	if !s.equal.holds(was, is) {
		return path, true
	}
	if !s.open || path == "" {
		return "", false
	}
	for _, f := range s.fields {
		path, differs := c.field(s, f, was, is)
		// No method can notice the scale of a zero, and only numbers have Cmp.
		if v := f.of(was); !differs || s.equal.isCmp && (v.CanInt() || v.CanUint()) {
			continue
		}
		if s.guarded { // it cannot be copied
			return path, true
		}
		changed := copyOf(was)
		f.of(changed).Set(f.of(is))
		if s.equal.holds(was, changed) {
			return path, true
		}
	}
	return "", false
}
