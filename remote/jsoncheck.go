package remote

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/tiercache/tiercache/internal/lossless"
	"github.com/tiercache/tiercache/internal/schema"
)

var (
	jsonMarshaler   = reflect.TypeFor[json.Marshaler]()
	jsonUnmarshaler = reflect.TypeFor[json.Unmarshaler]()
	textMarshaler   = reflect.TypeFor[encoding.TextMarshaler]()
	textUnmarshaler = reflect.TypeFor[encoding.TextUnmarshaler]()
)

var jsonRules = lossless.Encoding{
	Name: "JSON", Raw: "json.RawMessage", Tag: lossless.JSONTag, Self: checkSelfEncoding,
	HoldsKey: func(t reflect.Type) bool {
		k := reflect.Zero(t)
		return k.Kind() == reflect.String || k.CanInt() || k.CanUint() || t.Implements(textMarshaler)
	},
}

// checkJSON reports why a type would not come back from JSON as it went in.
func checkJSON(t reflect.Type) error { return jsonRules.Check(t) }

// checkSelfEncoding takes a type's own methods on trust, provided that they
// are its own and that a struct can also decode itself. What they lose shows
// only in values.
func checkSelfEncoding(t reflect.Type, path string) (self bool, err error) {
	if self = schema.EncodesItself(t); !self || t.Kind() != reflect.Struct {
		return self, nil
	}
	p := reflect.PointerTo(t)
	if !p.Implements(jsonUnmarshaler) && !p.Implements(textUnmarshaler) {
		return true, exportsAll(t, path)
	}
	return true, lossless.OwnMethod(t, path, "JSON", func(t reflect.Type) (reflect.Method, bool) {
		if p.Implements(jsonMarshaler) {
			return t.MethodByName("MarshalJSON")
		}
		return t.MethodByName("MarshalText")
	})
}

// exportsAll checks a struct that encodes itself but is decoded field by field.
func exportsAll(t reflect.Type, path string) error {
	for f := range t.Fields() {
		if !f.IsExported() && !f.Anonymous && f.Tag.Get("json") != "-" && f.Type.Size() > 0 {
			return fmt.Errorf("%s can encode its field %s but has no UnmarshalJSON to decode it", path, f.Name)
		}
	}
	return nil
}
