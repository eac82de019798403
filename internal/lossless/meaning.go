package lossless

import (
	"bytes"
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"time"
)

var timeType = reflect.TypeFor[time.Time]()

// isTime includes types that are defined as time.Time, and so lack its methods.
func isTime(t reflect.Type) bool { return t.Kind() == reflect.Struct && t.ConvertibleTo(timeType) }

func timeIn(v reflect.Value) time.Time { return *(*time.Time)(v.Addr().UnsafePointer()) }

// standardComparison returns the comparison for a type of the standard library
// whose fields can differ for one meaning, or nil. Types are known by name, so
// that their packages are not linked into programs that have no use for them.
func standardComparison(t reflect.Type) func(was, is reflect.Value) bool {
	if isTime(t) {
		// The offset does not count, since many encodings keep only the instant.
		return func(was, is reflect.Value) bool { return timeIn(was).Equal(timeIn(is)) }
	}
	switch t.PkgPath() + "." + t.Name() {
	case "math/big.Float", "net/url.URL", "net.IPNet", "time.Location":
		return func(was, is reflect.Value) bool { return textOf(was) == textOf(is) }
	}
	return nil
}

func textOf(v reflect.Value) string {
	p := v.Addr().Interface()
	if marshaler, ok := p.(encoding.TextMarshaler); ok {
		text, _ := marshaler.MarshalText() // those of the types above do not fail
		return string(text)
	}
	return p.(fmt.Stringer).String()
}

// sameJSON reports whether two strings or byte slices hold the same JSON, apart
// from spaces, escapes and the order of fields. Without scalars, only objects
// and arrays count as JSON, since "1" and "1 " may be just text.
func sameJSON(was, is reflect.Value, scalars bool) bool {
	var texts [2]bytes.Buffer
	for i, v := range []reflect.Value{was, is} {
		var raw []byte
		if v.Kind() == reflect.String {
			raw, scalars = []byte(v.String()), false
		} else if v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8 {
			raw = v.Bytes()
		}
		if len(raw) == 0 || json.Compact(&texts[i], raw) != nil {
			return false
		}
		if first := texts[i].Bytes()[0]; !scalars && first != '{' && first != '[' {
			return false
		}
	}
	if bytes.Equal(texts[0].Bytes(), texts[1].Bytes()) {
		return true
	}
	var trees [2]any
	for i := range texts {
		decoder := json.NewDecoder(&texts[i])
		decoder.UseNumber()
		if decoder.Decode(&trees[i]) != nil {
			return false
		}
	}
	return reflect.DeepEqual(trees[0], trees[1])
}
