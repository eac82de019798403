// Package tieredcbor is a binary codec for package tiered. It decodes about
// three times as fast as JSON, and needs no generated code. The format is CBOR
// (RFC 8949), by github.com/fxamacker/cbor.
package tieredcbor

import (
	"fmt"
	"reflect"

	"github.com/fxamacker/cbor/v2"

	"github.com/tiercache/tiercache/tiered"
)

// maxDepth is how deep a value may nest. It is what ends the walk of a cycle.
const maxDepth = 10_000

var (
	encoder = must(cbor.EncOptions{
		Time: cbor.TimeRFC3339Nano, NaNConvert: cbor.NaNConvertNone, TextMarshaler: cbor.TextMarshalerTextString,
	}.EncMode())

	// An element takes a byte at least, so these limits pass whatever the cache stores.
	decoder = must(cbor.DecOptions{
		MaxNestedLevels: 2 * maxDepth, MaxArrayElements: tiered.MaxValueBytes, MaxMapPairs: tiered.MaxValueBytes,
		UTF8: cbor.UTF8DecodeInvalid, FieldNameMatching: cbor.FieldNameMatchingCaseSensitive,
		TextUnmarshaler: cbor.TextUnmarshalerTextString,
	}.DecMode())
)

func must[T any](mode T, err error) T {
	if err != nil {
		panic(err) // the options are constants
	}
	return mode
}

// Codec returns the codec for Values.Codec.
//
// Fields are named by their `cbor` tag, or else their `json` tag. A type's own
// CBOR, binary or text methods are used, in that order; its JSON methods are
// not. Times keep their nanoseconds and offset, but not their zone's name.
// Strings may hold any bytes.
//
// [tiered.New] refuses the codec for a type that it would lose data from: one
// with an unexported field that is not tagged "-", an interface, or two fields
// of one name. A few values are refused too, and so are returned but not stored
// in Redis: a cycle, a pointer to nil or to the zero time, a time outside the
// years 0 to 9999, and an offset that is not whole minutes.
func Codec[V any]() tiered.Codec[V] {
	return codec[V]{guards{}.of(reflect.TypeFor[V]())}
}

type codec[V any] struct{ guard *guard }

func (codec[V]) Name() string { return "cbor-1" }

func (codec[V]) Check() error { return rules.Check(reflect.TypeFor[V]()) }

func (codec[V]) FieldTag(tag reflect.StructTag) string { return tagOf(tag) }

func (c codec[V]) Marshal(v V) ([]byte, error) { return marshal(c.guard, &v) }

func (codec[V]) Unmarshal(data []byte) (v V, err error) {
	err = decoder.Unmarshal(data, &v)
	return v, err
}

// marshal encodes what pointer points to. Its error names the field at fault.
func marshal(g *guard, pointer any) ([]byte, error) {
	data, err := marshalGuarded(g, pointer)
	if err != nil {
		made := guards{}
		path := rules.Locate(pointer, func(part any) bool {
			_, err := marshalGuarded(made.of(reflect.TypeOf(part).Elem()), part)
			return err != nil
		})
		return nil, fmt.Errorf("tieredcbor: %s: %w", path, err)
	}
	return data, nil
}

func marshalGuarded(g *guard, pointer any) ([]byte, error) {
	if err := g.check(reflect.ValueOf(pointer).Elem(), 0); err != nil {
		return nil, err
	}
	return encoder.Marshal(pointer)
}
