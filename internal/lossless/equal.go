package lossless

import "reflect"

// An equalMethod is a type's own Equal, Equals or Cmp.
type equalMethod struct {
	fn        reflect.Value // its receiver is a pointer
	byPointer bool          // so is its argument
	isCmp     bool
}

// findEqual returns nil if t has no such method. The names are constants at the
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
			return &equalMethod{m.Func, m.Type.In(1) == p, isCmp}
		}
	}
	return nil
}

// holds counts a panic as false: the method may not expect a half-empty value.
func (m *equalMethod) holds(a, b reflect.Value) (equal bool) {
	defer func() { _ = recover() }()
	if m.byPointer {
		b = b.Addr()
	}
	result := m.fn.Call([]reflect.Value{a.Addr(), b})[0]
	if m.isCmp {
		return result.Int() == 0
	}
	return result.Bool()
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
