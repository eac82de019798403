package tiered

import "github.com/tiercache/tiercache/remote"

// A Codec encodes values for Redis. It must be safe for concurrent use.
//
// A codec may also have a method Check() error, which reports that it would
// lose data from V. [New] then refuses it.
//
// The cache also decodes what a codec has encoded. A value that comes back with
// another meaning is returned to its caller but not stored in Redis; it is
// counted in [Stats].Uncacheable, and logged with the path of the field.
type Codec[V any] interface {
	// Name identifies the encoding. Nodes whose codecs differ in name do not
	// read each other's values, so change it when the encoding changes.
	Name() string
	// Marshal encodes a value.
	Marshal(V) ([]byte, error)
	// Unmarshal decodes a value, and may keep data.
	Unmarshal(data []byte) (V, error)
}

// JSON returns the default codec, which uses encoding/json. [New] refuses it
// for a type that it would lose data from: one with an unexported field that is
// not tagged `json:"-"`, an interface, or two fields of one name. A field whose
// zero value would not come back, such as a nil json.RawMessage, is left out
// when it is zero. For Protocol Buffers messages, use package tieredproto.
func JSON[V any]() Codec[V] { return remote.JSON[V]() }

// Raw returns the codec that stores strings and byte slices as they are.
func Raw[V ~string | ~[]byte]() Codec[V] { return remote.Raw[V]() }
