// Package identity tells whether two values stand for one object.
package identity

import (
	"reflect"
	"time"
)

// Possible reports whether [Same] can be true for values of type t.
func Possible(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Pointer, reflect.UnsafePointer, reflect.Map, reflect.Chan, reflect.Slice, reflect.Interface:
		return true
	case reflect.Array:
		return Possible(t.Elem())
	case reflect.Struct:
		for field := range t.Fields() {
			if Possible(field.Type) {
				return true
			}
		}
	}
	return false
}

// Same reports whether a and b refer to the same memory through a pointer, map,
// channel or slice, and differ in nothing else. Two equal numbers or strings
// are two values, and so are two nils.
func Same(a, b reflect.Value) bool {
	equal, refers := compare(a, b)
	return equal && refers
}

func compare(a, b reflect.Value) (equal, refers bool) {
	if !a.IsValid() || !b.IsValid() || a.Type() != b.Type() {
		return !a.IsValid() && !b.IsValid(), false
	}
	switch t := a.Type(); a.Kind() {
	case reflect.Pointer:
		// Empty objects may share an address, and all times share their zones.
		return a.Pointer() == b.Pointer(), !a.IsNil() && t.Elem().Size() > 0 && t != reflect.TypeFor[*time.Location]()
	case reflect.Map, reflect.Chan, reflect.UnsafePointer:
		return a.Pointer() == b.Pointer(), !a.IsNil()
	case reflect.Slice:
		return a.Pointer() == b.Pointer() && a.Len() == b.Len(), a.Cap() > 0 && t.Elem().Size() > 0
	case reflect.Func:
		return a.Pointer() == b.Pointer(), false // closures of one function cannot be told apart
	case reflect.Interface:
		return compare(a.Elem(), b.Elem())
	case reflect.Array:
		return compareParts(a, b, a.Len(), reflect.Value.Index)
	case reflect.Struct:
		return compareParts(a, b, a.NumField(), reflect.Value.Field)
	default:
		return a.Equal(b), false
	}
}

func compareParts(a, b reflect.Value, n int, part func(reflect.Value, int) reflect.Value) (equal, refers bool) {
	for i := range n {
		partEqual, partRefers := compare(part(a, i), part(b, i))
		if !partEqual {
			return false, false
		}
		refers = refers || partRefers
	}
	return true, refers
}
