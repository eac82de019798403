// Package lossless finds out whether an encoding gives back what went in. An
// [Encoding] checks a type, for encodings that treat struct fields the way
// encoding/json does. A [Comparer] checks a value, for any encoding.
package lossless

import (
	"cmp"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"
)

// An Encoding is what sets one encoding apart from another.
type Encoding struct {
	Name string // such as "JSON"; in lower case, the key of its struct tags
	Raw  string // the type that holds encoded data as it is

	Tag      func(reflect.StructTag) string // the tag that it heeds
	HoldsKey func(reflect.Type) bool        // whether it can hold such a map key
	Lacks    []reflect.Kind                 // what it cannot hold, apart from channels and the like

	// Self reports whether a type encodes itself, and if so what would be lost.
	Self func(t reflect.Type, path string) (bool, error)
}

// A Codec is one of this module's. It keeps every value of a type that is
// [Comparer.Plain], or refuses to encode it.
type Codec interface {
	// FieldTag returns the tag that the codec heeds.
	FieldTag(reflect.StructTag) string
}

// A Judge compares two values of one type by meaning, as [Comparer.Difference] does.
// A codec is one if reflection cannot tell what its values mean. Such a codec may be
// in another module, at another version, so the method must not change.
type Judge interface {
	Difference(was, is reflect.Value) string
}

// Check reports why a type would not come back as it went in.
func (e Encoding) Check(t reflect.Type) error {
	return check{e, map[reflect.Type]bool{}}.value(t, t.String())
}

type check struct {
	Encoding
	seen map[reflect.Type]bool
}

var unencodable = []reflect.Kind{reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.UnsafePointer}

func (c check) value(t reflect.Type, path string) error {
	if c.seen[t] {
		return nil
	}
	c.seen[t] = true
	if t.Kind() == reflect.Interface {
		return fmt.Errorf("%s is an interface, and %s does not keep the type inside it; use a concrete type or %s", path, c.Name, c.Raw)
	}
	if self, err := c.Self(t, path); self {
		return err
	}
	if slices.Contains(unencodable, t.Kind()) || slices.Contains(c.Lacks, t.Kind()) {
		return fmt.Errorf("%s is of type %s, which %s cannot hold", path, t, c.Name)
	}
	switch t.Kind() {
	case reflect.Map:
		if !c.HoldsKey(t.Key()) {
			return fmt.Errorf("%s has keys of type %s, which %s cannot hold", path, t.Key(), c.Name)
		}
		return cmp.Or(c.value(t.Key(), path+"'s key"), c.value(t.Elem(), path+"[key]"))
	case reflect.Slice, reflect.Array:
		return c.value(t.Elem(), path+"[i]")
	case reflect.Pointer:
		return c.value(t.Elem(), path)
	case reflect.Struct:
		return c.fields(t, path, map[string]string{}, map[reflect.Type]bool{})
	}
	return nil
}

// fields checks a struct and those embedded in it, whose fields share one set of names.
func (c check) fields(t reflect.Type, path string, names map[string]string, embedded map[reflect.Type]bool) error {
	if embedded[t] {
		return fmt.Errorf("%s is embedded twice, and %s would drop it", path, c.Name)
	}
	if isMessage(t) {
		return fmt.Errorf("%s is a Protocol Buffers message, which %s would not keep whole; "+
			"make a message the cache's value, and use the codec in %s", path, c.Name, protoCodec)
	}
	embedded[t] = true
	for f := range t.Fields() {
		tag, at := c.Tag(f.Tag), path+"."+f.Name
		if tag == "-" || f.Name == "_" || f.Type.Size() == 0 {
			continue
		}
		name, _, _ := strings.Cut(tag, ",")
		inner := f.Type
		if inner.Kind() == reflect.Pointer && f.IsExported() {
			inner = inner.Elem()
		}
		isEmbedded := f.Anonymous && inner.Kind() == reflect.Struct
		var err error
		switch key := cmp.Or(name, f.Name); {
		case isEmbedded && name == "":
			err = c.fields(inner, at, names, embedded)
		case !f.IsExported() && !isEmbedded:
			err = fmt.Errorf("%s is unexported, and %s would drop it; export it, or tag it `%s:\"-\"` if it need not be kept", at, c.Name, strings.ToLower(c.Name))
		case names[key] != "":
			err = fmt.Errorf("%s and %s are both %q in %s, which would drop one or both", names[key], at, key, c.Name)
		default:
			names[key] = at
			err = c.value(f.Type, at)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

const protoCodec = "github.com/tiercache/tiercache/tiered/tieredproto"

// isMessage reports whether protoc-gen-go wrote a struct.
func isMessage(t reflect.Type) bool { return t.NumField() > 0 && isMessageState(t.Field(0).Type) }

func isMessageState(t reflect.Type) bool {
	return t.Name() == "MessageState" && t.PkgPath() == "google.golang.org/protobuf/internal/impl"
}

// A Lookup calls MethodByName with a constant, which lets the linker still
// discard every other unused method in the program.
type Lookup func(reflect.Type) (reflect.Method, bool)

// OwnMethod reports a struct that has its encoding method only through one of
// several fields. The compiler then writes a wrapper, which has no source file.
func OwnMethod(t reflect.Type, path, encoding string, lookup Lookup) error {
	if t.Kind() != reflect.Struct || t.NumField() < 2 {
		return nil
	}
	embeds := false
	for f := range t.Fields() {
		embeds = embeds || f.Anonymous
	}
	m, ok := lookup(t)
	if !ok {
		m, ok = lookup(reflect.PointerTo(t))
	}
	if !ok || !embeds {
		return nil
	}
	if frame, _ := runtime.CallersFrames([]uintptr{m.Func.Pointer() + 1}).Next(); frame.File != "<autogenerated>" {
		return nil
	}
	return fmt.Errorf("%s takes %s from an embedded field, and %s would drop its other fields; name that field", path, m.Name, encoding)
}
