package tieredcbor

import (
	"cmp"
	"encoding"
	"fmt"
	"reflect"

	"github.com/fxamacker/cbor/v2"

	"github.com/tiercache/tiercache/internal/lossless"
)

// rules says which types come back as they went in.
var rules = lossless.Encoding{
	Name: "CBOR", Raw: "cbor.RawMessage", Tag: tagOf, Self: checkSelfEncoding,
	Lacks:    []reflect.Kind{reflect.Uintptr},
	HoldsKey: func(t reflect.Type) bool { return t.Kind() != reflect.Pointer },
}

func tagOf(tag reflect.StructTag) string { return cmp.Or(tag.Get("cbor"), tag.Get("json")) }

// A methodPair is one way for a type to encode itself.
type methodPair struct {
	marshaler, unmarshaler reflect.Type
	lookup                 lossless.Lookup
}

// methodPairs is in the encoder's order of preference.
var methodPairs = []methodPair{
	{
		reflect.TypeFor[cbor.Marshaler](), reflect.TypeFor[cbor.Unmarshaler](),
		func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("MarshalCBOR") },
	},
	{
		reflect.TypeFor[encoding.BinaryMarshaler](), reflect.TypeFor[encoding.BinaryUnmarshaler](),
		func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("MarshalBinary") },
	},
	{
		reflect.TypeFor[encoding.TextMarshaler](), reflect.TypeFor[encoding.TextUnmarshaler](),
		func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("MarshalText") },
	},
}

// methodsOf returns the way in which a type encodes itself, if it does.
func methodsOf(t reflect.Type) (methodPair, bool) {
	for _, pair := range methodPairs {
		if reflect.PointerTo(t).Implements(pair.marshaler) {
			return pair, true
		}
	}
	return methodPair{}, false
}

func checkSelfEncoding(t reflect.Type, path string) (self bool, err error) {
	pair, self := methodsOf(t)
	if !self {
		return false, nil
	}
	if !reflect.PointerTo(t).Implements(pair.unmarshaler) {
		return true, fmt.Errorf("%s implements %s but not %s, so it could not be decoded", path, pair.marshaler, pair.unmarshaler)
	}
	return true, lossless.OwnMethod(t, path, "CBOR", pair.lookup)
}
