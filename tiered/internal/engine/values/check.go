package values

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/tiercache/tiercache/internal/lossless"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// Of values that are not expected to change, the first checkFirst are checked,
// and then one in checkEvery.
const (
	checkFirst = 100
	checkEvery = 100
)

// A checkingCodec decodes what it has encoded, and fails if that is not the
// value that went in. Other nodes would otherwise hold another value than this one.
//
// A sample would miss the one odd time among thousands, so every value is checked
// unless the codec is ours and the type is plain. That costs one decoding, on a
// path that has just waited for the database.
type checkingCodec struct {
	remote.Codec[state.Value]
	comparer lossless.Judge
	ours     bool

	always  atomic.Bool
	encoded atomic.Uint64
}

// codecFor returns the codec that seals a cache's values. Where nothing is ever
// decoded, nothing is checked.
func codecFor(cfg *config.Config) remote.Codec[state.Value] {
	if !cfg.Decodes() {
		return cfg.Values.Codec
	}
	c := &checkingCodec{Codec: cfg.Values.Codec}
	plain := false
	switch codec := cfg.Values.TypedCodec.(type) {
	case lossless.Judge:
		c.comparer = codec
	case lossless.Codec:
		comparer := lossless.NewComparer(codec.FieldTag)
		c.comparer, c.ours, plain = comparer, true, comparer.Plain(cfg.ValueType)
	default:
		c.comparer = lossless.NewComparer(foreignTag(c.Name()))
	}
	c.always.Store(!plain)
	return c
}

// foreignTag guesses at the tags of a user's codec: a field is left out on
// purpose if it has "-" for a common encoding, or for a word of the codec's name.
func foreignTag(codec string) func(reflect.StructTag) string {
	keys := strings.FieldsFunc(strings.ToLower(codec), func(r rune) bool { return r < 'a' || r > 'z' })
	keys = append(keys, "json", "cbor", "msgpack", "msg", "bson", "codec")
	return func(tag reflect.StructTag) string {
		if slices.ContainsFunc(keys, func(key string) bool { return tag.Get(key) == "-" }) {
			return "-"
		}
		return ""
	}
}

// Marshal returns the encoding of a value that changes too, beside the error,
// since its length is still the value's weight.
func (c *checkingCodec) Marshal(v state.Value) ([]byte, error) {
	data, err := c.Codec.Marshal(v)
	if err != nil {
		return nil, err
	}
	if len(data) > remote.MaxValueBytes || !c.due() {
		return data, nil
	}
	if err = c.check(v, data); err != nil {
		c.always.Store(true)
	}
	return data, err
}

func (c *checkingCodec) due() bool {
	if c.always.Load() {
		return true
	}
	n := c.encoded.Add(1)
	return n <= checkFirst || n%checkEvery == 0
}

// check's errors are logged, so they hold nothing of the value. That rules out
// the text of a decoder's error, which often quotes its input.
func (c *checkingCodec) check(v state.Value, data []byte) error {
	back, err := c.Unmarshal(bytes.Clone(data)) // the codec may keep or change its input
	if err != nil {
		path := v.Reflect().Type().String()
		if c.ours { // which returns what it had decoded by then
			if first := c.comparer.Difference(v.Reflect(), back.Reflect()); first != "" {
				path = first
			}
		}
		return fmt.Errorf("%s cannot be decoded again: Unmarshal returns an error of type %T", path, err)
	}
	if path := c.comparer.Difference(v.Reflect(), back.Reflect()); path != "" {
		return fmt.Errorf("%s changes when it is encoded and decoded, so other nodes would get another value", path)
	}
	return nil
}
