package tieredcbor

import (
	"errors"
	"fmt"
	"reflect"
	"time"
)

var timeType = reflect.TypeFor[time.Time]()

// A guard looks in one type's values for what the library would silently alter,
// or follow for ever. A nil guard stands for a type that has no such values.
type guard struct {
	isTime    bool
	key, elem *guard
	fields    []fieldGuard
}

type fieldGuard struct {
	index int
	*guard
}

// guards holds the guards made so far, so that a recursive type finds its own.
type guards map[reflect.Type]*guard

func (made guards) of(t reflect.Type) *guard {
	if g, ok := made[t]; ok {
		return g
	}
	g := &guard{isTime: t == timeType}
	if _, self := methodsOf(t); self && !g.isTime {
		return nil
	}
	made[t] = g
	switch t.Kind() {
	case reflect.Map:
		g.key, g.elem = made.of(t.Key()), made.of(t.Elem())
	case reflect.Pointer, reflect.Slice, reflect.Array:
		g.elem = made.of(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if f := t.Field(i); (f.IsExported() || f.Anonymous) && tagOf(f.Tag) != "-" {
				if inner := made.of(f.Type); inner != nil {
					g.fields = append(g.fields, fieldGuard{i, inner})
				}
			}
		}
	}
	if !g.isTime && t.Kind() != reflect.Pointer && g.key == nil && g.elem == nil && g.fields == nil {
		made[t] = nil
	}
	return made[t]
}

var (
	errTooDeep       = fmt.Errorf("the value has a cycle, or nests more than %d deep", maxDepth)
	errOddOffset     = errors.New("the time's offset is not whole minutes; use UTC")
	errPointerToNull = errors.New("a pointer to nil or to the zero time would come back as nil")
)

func (g *guard) check(v reflect.Value, depth int) (err error) {
	switch {
	case g == nil:
		return nil
	case depth > maxDepth:
		return errTooDeep
	case g.isTime:
		t := timeIn(v)
		if _, offset := t.Zone(); offset%60 != 0 && !t.IsZero() {
			return errOddOffset
		}
		return nil
	}
	switch v.Kind() {
	case reflect.Pointer:
		if v.IsNil() {
			return nil
		} else if isNull(v.Elem()) {
			return errPointerToNull
		}
		return g.elem.check(v.Elem(), depth+1)
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && err == nil; i++ {
			err = g.elem.check(v.Index(i), depth+1)
		}
	case reflect.Map:
		for pairs := v.MapRange(); err == nil && pairs.Next(); {
			if err = g.key.check(pairs.Key(), depth+1); err == nil {
				err = g.elem.check(pairs.Value(), depth+1)
			}
		}
	default:
		for i := 0; i < len(g.fields) && err == nil; i++ {
			err = g.fields[i].check(v.Field(g.fields[i].index), depth+1)
		}
	}
	return err
}

// isNull reports whether a value is encoded as a nil pointer is.
func isNull(v reflect.Value) bool {
	switch v.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		return v.IsNil()
	default:
		return v.Type() == timeType && timeIn(v).IsZero()
	}
}

func timeIn(v reflect.Value) (t time.Time) {
	if v.CanInterface() {
		t, _ = reflect.TypeAssert[time.Time](v)
	}
	return t
}
