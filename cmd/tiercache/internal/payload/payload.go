// Package payload decodes a value without knowing its Go type. Redis holds only a
// hash of the codec's name, so the encoding is mostly told from the bytes.
package payload

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"

	"github.com/tiercache/tiercache/internal/idlist"
	"github.com/tiercache/tiercache/internal/schema"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/tieredcbor"
)

// An Encoding is what a value's bytes look like.
type Encoding string

// The encodings, each with the type that [Decode] returns for it.
const (
	IDs      Encoding = "ids"             // json.RawMessage: what an index or a list holds
	JSON     Encoding = "json"            // json.RawMessage
	CBOR     Encoding = "cbor"            // json.RawMessage, with byte strings in base64
	CBORText Encoding = "cbor-diagnostic" // a string in RFC 8949's notation, for CBOR that JSON cannot express
	Text     Encoding = "text"            // a string
	Bytes    Encoding = "base64"          // []byte
)

// Decode returns a value in a form that encoding/json takes.
func Decode(valueSchema string, data []byte) (Encoding, any) {
	// A short text can also be JSON or CBOR. The types that give one are few, and so
	// their schemas can be recognised.
	raw := isOneOf(valueSchema, remote.Raw[string]().Name(), "", []byte(nil))
	scalar := isOneOf(valueSchema, tieredcbor.Codec[string]().Name(), "", []byte(nil), 0, int8(0), int16(0), int32(0), int64(0),
		uint(0), uint8(0), uint16(0), uint32(0), uint64(0))
	text := utf8.Valid(data)
	ids, areIDs := idlist.JSON(data)
	switch {
	case raw && text:
		return Text, string(data)
	case raw:
		return Bytes, data
	case scalar:
	case areIDs:
		return IDs, ids
	case text && json.Valid(data):
		return JSON, json.RawMessage(data)
	case text && !strings.ContainsFunc(string(data), isControl):
		return Text, string(data)
	}
	if converted, err := cborToJSON(data); err == nil {
		return CBOR, converted
	}
	if notation, err := cbor.Diagnose(data); err == nil {
		return CBORText, notation
	}
	return Bytes, data
}

func isControl(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }

// isOneOf reports whether a schema is that of a codec with the type of one of the examples.
func isOneOf(valueSchema, codec string, examples ...any) bool {
	return slices.ContainsFunc(examples, func(example any) bool {
		t := reflect.TypeOf(example)
		return valueSchema == schema.Of(t, codec, false) || valueSchema == schema.Of(t, codec, true)
	})
}

func cborToJSON(data []byte) (json.RawMessage, error) {
	decoder, err := cbor.DecOptions{
		DefaultMapType:  reflect.TypeFor[map[string]any](),
		MaxNestedLevels: 1000, MaxArrayElements: remote.MaxValueBytes, MaxMapPairs: remote.MaxValueBytes,
	}.DecMode()
	if err != nil {
		return nil, err
	}
	var value any
	if err := decoder.Unmarshal(data, &value); err != nil {
		return nil, err
	}
	return json.Marshal(value)
}
