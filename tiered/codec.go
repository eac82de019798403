package tiered

import "github.com/tiercache/tiercache/remote"

// A Codec encodes values for Redis. It must be safe for concurrent use.
//
// A codec may also have a method Check() error, which reports that it would
// lose data from V. [New] then refuses it.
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
// not tagged `json:"-"`, an interface, or two fields of one name.
func JSON[V any]() Codec[V] { return remote.JSON[V]() }

// Raw returns the codec that stores strings and byte slices as they are.
func Raw[V ~string | ~[]byte]() Codec[V] { return remote.Raw[V]() }
