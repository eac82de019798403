// Package tieredproto is a codec for package tiered whose values are Protocol
// Buffers messages. It is a module of its own, so that other programs do not
// depend on google.golang.org/protobuf.
package tieredproto

import (
	"fmt"
	"reflect"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/tiercache/tiercache/tiered"
)

// nilMessage stands for a nil pointer, which would otherwise come back as an
// empty message. No message has this encoding, since no field has the number zero.
const nilMessage = "\x00"

// Codec returns the codec for Values.Codec, where M is a pointer to a generated
// message. [tiered.New] refuses it for any other type.
//
// It stores the wire format, with unknown fields, and keeps a nil message apart
// from an empty one. The cache compares values as [proto.Equal] does. Deploys share
// values for as long as the message's definition has the same fields, whatever
// version of protoc-gen-go they were built with.
func Codec[M proto.Message]() tiered.Codec[M] {
	var zero M
	return codec[M]{messageTypeOf(reflect.TypeFor[M](), zero)}
}

// Clone is a deep copy, for Values.Clone. Without it, all callers share one message.
func Clone[M proto.Message](m M) M {
	clone, _ := proto.Clone(m).(M) // this fails only for a nil interface, which is the zero M
	return clone
}

type codec[M proto.Message] struct{ messageType }

func (c codec[M]) Marshal(m M) ([]byte, error) { return c.marshal(m) }

func (c codec[M]) Unmarshal(data []byte) (M, error) {
	decoded, err := c.unmarshal(data)
	m, _ := decoded.(M) // nil becomes the nil M
	return m, err
}

// A messageType is the part of a codec that has no type parameter. Package tiered
// looks for its exported methods.
type messageType struct {
	generated protoreflect.MessageType // nil if err is set
	err       error
}

func messageTypeOf(t reflect.Type, zero proto.Message) (m messageType) {
	m.err = fmt.Errorf("tieredproto: %s is not a pointer to a generated message", t)
	defer func() { _ = recover() }() // only a generated message is sure to work as a nil pointer
	// A struct that embeds a message has its methods, and would lose its other fields.
	if generated := zero.ProtoReflect().Type(); reflect.TypeOf(generated.New().Interface()) == t {
		return messageType{generated: generated}
	}
	return m
}

func (messageType) Name() string { return "proto-1" }

func (t messageType) Check() error { return t.err }

// DescribeType is what the cache takes its fingerprint of, in place of the Go type.
func (t messageType) DescribeType() string {
	if t.err != nil {
		return ""
	}
	return describe(t.generated.Descriptor())
}

// Difference returns the path of a field in which two values differ, or "".
func (messageType) Difference(was, is reflect.Value) string {
	a, _ := reflect.TypeAssert[proto.Message](was)
	b, _ := reflect.TypeAssert[proto.Message](is)
	switch {
	case proto.Equal(a, b):
		return ""
	case a == nil || b == nil:
		return was.Type().String()
	}
	return string(a.ProtoReflect().Descriptor().FullName()) + differingField(a.ProtoReflect(), b.ProtoReflect())
}

// differingField returns "" if the messages differ only in fields that their
// definition does not have, or in that one is nil.
func differingField(a, b protoreflect.Message) string {
	fields := a.Descriptor().Fields()
	for i := range fields.Len() {
		f := fields.Get(i)
		if a.Has(f) == b.Has(f) && a.Get(f).Equal(b.Get(f)) {
			continue
		}
		if f.Message() == nil || f.Cardinality() == protoreflect.Repeated || a.Has(f) != b.Has(f) {
			return "." + string(f.Name())
		}
		return "." + string(f.Name()) + differingField(a.Get(f).Message(), b.Get(f).Message())
	}
	return ""
}

func (t messageType) marshal(m proto.Message) ([]byte, error) {
	switch {
	case t.err != nil:
		return nil, t.err
	case !m.ProtoReflect().IsValid():
		return []byte(nilMessage), nil
	}
	// Whether a required field is missing is no concern of a cache's.
	return proto.MarshalOptions{AllowPartial: true}.Marshal(m)
}

func (t messageType) unmarshal(data []byte) (proto.Message, error) {
	if t.err != nil || string(data) == nilMessage {
		return nil, t.err
	}
	m := t.generated.New().Interface()
	return m, proto.UnmarshalOptions{AllowPartial: true}.Unmarshal(data, m)
}
