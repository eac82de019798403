package remote

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/tiercache/tiercache/internal/lossless"
)

// A Codec encodes values. Package tiered documents it for users.
type Codec[V any] interface {
	Name() string
	Marshal(V) ([]byte, error)
	Unmarshal(data []byte) (V, error)
}

// JSON returns the codec of package encoding/json.
func JSON[V any]() Codec[V] { return jsonCodec[V]{} }

type jsonCodec[V any] struct{}

func (jsonCodec[V]) Name() string { return "json" }

func (jsonCodec[V]) Check() error { return checkJSON(reflect.TypeFor[V]()) }

func (jsonCodec[V]) FieldTag(tag reflect.StructTag) string { return lossless.JSONTag(tag) }

func (jsonCodec[V]) Marshal(v V) ([]byte, error) { return marshalJSON(&v) }

func (jsonCodec[V]) Unmarshal(data []byte) (v V, err error) {
	err = json.Unmarshal(data, &v)
	return v, err
}

// marshalJSON encodes what pointer points to. Its error names the field at fault.
func marshalJSON(pointer any) ([]byte, error) {
	data, err := marshalUnaltered(pointer)
	if err != nil {
		path := jsonRules.Locate(pointer, func(part any) bool {
			_, err := marshalUnaltered(part)
			return err != nil
		})
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return cutLossyZeros(data, reflect.ValueOf(pointer).Elem()), nil
}

func marshalUnaltered(pointer any) ([]byte, error) {
	data, err := json.Marshal(pointer)
	if err == nil && replacedInvalidUTF8(data) {
		return nil, errors.New("a string is not valid UTF-8, and JSON would alter it")
	}
	return data, err
}

// replacedInvalidUTF8 looks for the escape that encoding/json writes in place
// of a bad byte. It writes a true U+FFFD unescaped.
func replacedInvalidUTF8(data []byte) bool {
	for {
		i := bytes.IndexByte(data, '\\')
		if i < 0 || i+2 > len(data) {
			return false
		}
		if bytes.HasPrefix(data[i:], []byte(`\ufffd`)) {
			return true
		}
		data = data[i+2:]
	}
}

// Raw returns the codec that stores strings and byte slices as they are.
func Raw[V ~string | ~[]byte]() Codec[V] { return rawCodec[V]{} }

type rawCodec[V ~string | ~[]byte] struct{}

func (rawCodec[V]) Name() string                      { return "raw" }
func (rawCodec[V]) FieldTag(reflect.StructTag) string { return "" }
func (rawCodec[V]) Marshal(v V) ([]byte, error)       { return []byte(v), nil }
func (rawCodec[V]) Unmarshal(data []byte) (V, error)  { return V(data), nil }
