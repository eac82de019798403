package lossless

import (
	"reflect"
	"strconv"
)

// locateDepth ends the search in a value that contains itself.
const locateDepth = 16

// Locate returns the path of the innermost part of a value that the encoding
// refuses, for encoders whose errors do not say. Both pointer and the argument
// of fails point to a value.
func (e Encoding) Locate(pointer any, fails func(pointer any) bool) string {
	v := reflect.ValueOf(pointer).Elem()
	path := v.Type().String()
	for range locateDepth {
		step, part := e.failingPart(v, func(part reflect.Value) bool { return fails(part.Addr().Interface()) })
		if !part.IsValid() {
			break
		}
		path, v = path+step, part
	}
	return path
}

// failingPart returns the zero Value if no part of v fails by itself.
func (e Encoding) failingPart(v reflect.Value, fails func(reflect.Value) bool) (step string, _ reflect.Value) {
	if self, _ := e.Self(v.Type(), ""); self {
		return "", reflect.Value{}
	}
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() && fails(v.Elem()) {
			return "", v.Elem()
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			if fails(v.Index(i)) {
				return "[" + strconv.Itoa(i) + "]", v.Index(i)
			}
		}
	case reflect.Map:
		for _, value := range v.Seq2() {
			if value = copyOf(value); fails(value) {
				return "[key]", value
			}
		}
	case reflect.Struct:
		for i := range v.NumField() {
			if f := v.Type().Field(i); (f.IsExported() || f.Anonymous) && e.Tag(f.Tag) != "-" {
				if part := (field{index: i}).of(v); fails(part) {
					return "." + f.Name, part
				}
			}
		}
	}
	return "", reflect.Value{}
}
