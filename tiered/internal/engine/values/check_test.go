package values

import (
	"reflect"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

type text struct {
	state.Value
	s string
}

func (v *text) Reflect() reflect.Value { return reflect.ValueOf(&v.s).Elem() }

// A clipper keeps the first four bytes of a text, and counts what it decodes.
type clipper struct{ decoded int }

func (*clipper) Name() string                          { return "clipper" }
func (*clipper) Marshal(v state.Value) ([]byte, error) { return []byte(v.(*text).s), nil }
func (c *clipper) Unmarshal(data []byte) (state.Value, error) {
	c.decoded++
	return &text{s: string(data[:min(len(data), 4)])}, nil
}

// refusals encodes s n times.
func refusals(codec remote.Codec[state.Value], s string, n int) (refused int) {
	for range n {
		if _, err := codec.Marshal(&text{s: s}); err != nil {
			refused++
		}
	}
	return refused
}

func clipping(typed any) (*clipper, remote.Codec[state.Value]) {
	c := new(clipper)
	return c, codecFor(&config.Config{
		Redis: new(redis.Client), ValueType: reflect.TypeFor[string](), Values: config.Values{Codec: c, TypedCodec: typed},
	})
}

func TestPlainValuesAreSampledUntilOneChanges(t *testing.T) {
	c, codec := clipping(remote.JSON[string]())
	assert.Zero(t, refusals(codec, "good", checkFirst+10*checkEvery))
	assert.Equal(t, checkFirst+10, c.decoded)

	assert.Equal(t, 1, refusals(codec, "too long", checkEvery))
	assert.Equal(t, 5, refusals(codec, "too long", 5))
}

func TestEveryValueOfAUsersCodecIsChecked(t *testing.T) {
	_, codec := clipping(struct{ remote.Codec[string] }{remote.JSON[string]()})
	assert.Zero(t, refusals(codec, "good", checkFirst+1))
	assert.Equal(t, 1, refusals(codec, "too long", 1))
}
