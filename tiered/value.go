package tiered

import (
	"reflect"

	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A box holds a user's value for the engine, as a [state.Value].
type box[V any] struct {
	value V
	entry state.Entry
}

func (b *box[V]) Entry() *state.Entry    { return &b.entry }
func (b *box[V]) Reflect() reflect.Value { return reflect.ValueOf(&b.value).Elem() }

func boxed[V any](v V) state.Value { return &box[V]{value: v} }

// unboxed returns the value in a box, which must not be nil.
func unboxed[V any](v state.Value) V { return v.(*box[V]).value }

// boxCodec is a user's codec, for boxed values.
type boxCodec[V any] struct{ codec Codec[V] }

func (c boxCodec[V]) Name() string { return c.codec.Name() }

func (c boxCodec[V]) Marshal(v state.Value) ([]byte, error) { return c.codec.Marshal(unboxed[V](v)) }

func (c boxCodec[V]) Unmarshal(data []byte) (state.Value, error) {
	v, err := c.codec.Unmarshal(data)
	return boxed(v), err
}

// valueOf returns a cached value for a caller, or the zero V for nil.
func (c *Cache[K, V]) valueOf(v state.Value) (value V) {
	switch {
	case v == nil:
		return value
	case c.clone != nil:
		return c.clone(unboxed[V](v))
	}
	return unboxed[V](v)
}
