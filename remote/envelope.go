package remote

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/tiercache/tiercache/internal/schema"
)

// MaxValueBytes is the longest encoded value that is stored, and the most that
// a compressed one may expand to.
const MaxValueBytes = 8 << 20

// An envelope is
//
//	"1 " epoch " " version " " basis " " life " " sealed
//	sealed = [origin ","] tags " " kind payload checksum
//
// The script writes the header and the node the sealed part. The checksum is
// the CRC-32 of the key's name and all of sealed before it, big-endian.
//
// To a node that knows nothing of origins, one reads as a tag that is never
// invalidated. It cannot be a real one, since those are in lower case.
const (
	kindPlain    = 'v'
	kindZstd     = 'z'
	kindNotFound = 'n'
)

// A Value is what an envelope holds.
type Value[V any] struct {
	Value    V
	NotFound bool
	Tags     []string
	// Origin describes the node that stored the value. It is empty, or an even
	// number of upper-case hex digits of which the first is F.
	Origin string

	// Set by Open.
	Version uint64
	Life    time.Duration // the TTL that it was stored with
	Bytes   int           // its encoded length
}

// A Format turns values into envelopes and back. It is safe for concurrent use.
type Format[V any] struct {
	codec         Codec[V]
	compressAbove int
	encoder       func() (*zstd.Encoder, error)
	decoder       func() (*zstd.Decoder, error)
}

// NewFormat returns a format that compresses above a length, or never if that is zero.
func NewFormat[V any](codec Codec[V], compressAbove int) *Format[V] {
	return &Format[V]{
		codec: codec, compressAbove: compressAbove,
		encoder: sync.OnceValues(func() (*zstd.Encoder, error) {
			return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
				zstd.WithWindowSize(1<<20), zstd.WithLowerEncoderMem(true))
		}),
		decoder: sync.OnceValues(func() (*zstd.Decoder, error) {
			return zstd.NewReader(nil, zstd.WithDecoderMaxMemory(MaxValueBytes))
		}),
	}
}

// Schema returns a fingerprint of the value type, the codec, and whether values
// carry tags. Deploys that differ in any of them do not read each other's values.
func (f *Format[V]) Schema(tagged bool) string {
	return schema.Of(reflect.TypeFor[V](), f.codec.Name(), tagged)
}

// Seal encodes a value for a key. It also returns the encoded length, even of
// a value that is too long, or that the codec both encoded and refused.
func (f *Format[V]) Seal(name string, v Value[V]) (sealed []byte, size int, err error) {
	var payload []byte
	if !v.NotFound {
		if payload, err = f.codec.Marshal(v.Value); err != nil {
			return nil, len(payload), fmt.Errorf("codec %s: %w", f.codec.Name(), err)
		}
	}
	if size = len(payload); size > MaxValueBytes {
		return nil, size, fmt.Errorf("the value takes %d bytes, and the limit is %d", size, MaxValueBytes)
	}
	kind := byte(kindPlain)
	if v.NotFound {
		kind = kindNotFound
	} else if f.compressAbove > 0 && size > f.compressAbove {
		encoder, err := f.encoder()
		if err != nil {
			return nil, size, err
		}
		if packed := encoder.EncodeAll(payload, nil); len(packed) < size {
			kind, payload = kindZstd, packed
		}
	}
	sealed = make([]byte, 0, len(v.Origin)+len(payload)+32)
	if v.Origin != "" {
		sealed = append(append(sealed, v.Origin...), ',')
	}
	sealed = appendTags(sealed, v.Tags)
	sealed = append(append(sealed, ' ', kind), payload...)
	return binary.BigEndian.AppendUint32(sealed, checksum(name, sealed)), size, nil
}

var errEnvelope = errors.New("malformed envelope")

// An envelope's header, and the rest of it.
type envelope struct {
	epoch, version, basis uint64
	life                  time.Duration
	sealed                string
}

func parseEnvelope(text string) (e envelope, ok bool) {
	var fields [5]string
	if e.sealed, ok = cutFields(text, fields[:]); !ok || fields[0] != "1" {
		return e, false
	}
	e.epoch, e.version, e.basis, e.life = number(fields[1]), number(fields[2]), number(fields[3]), duration(fields[4])
	return e, e.version != 0
}

// cutFields fills fields from the start of text, where each ends in a space.
func cutFields(text string, fields []string) (rest string, ok bool) {
	for i := range fields {
		if fields[i], text, ok = strings.Cut(text, " "); !ok {
			return "", false
		}
	}
	return text, true
}

// Open decodes a key's envelope.
func (f *Format[V]) Open(name, text string) (v Value[V], err error) {
	e, ok := parseEnvelope(text)
	tags, _, whole := strings.Cut(e.sealed, " ")
	end := len(e.sealed) - crc32.Size
	if !ok || !whole || end < len(tags)+2 {
		return v, errEnvelope
	}
	v.Version, v.Life = e.version, e.life
	sealed := []byte(e.sealed) // a copy, since the codec may keep or change its input
	if checksum(name, sealed[:end]) != binary.BigEndian.Uint32(sealed[end:]) {
		return v, errors.New("wrong checksum")
	}
	body := sealed[len(tags)+1 : end]
	v.Origin, tags = cutOrigin(tags)
	if v.Tags, err = parseTags(tags); err != nil {
		return v, err
	}
	err = f.OpenBody(body, &v)
	return v, err
}

func (f *Format[V]) expand(packed []byte) ([]byte, error) {
	decoder, err := f.decoder()
	if err != nil {
		return nil, err
	}
	return decoder.DecodeAll(packed, nil)
}

func checksum(name string, sealed []byte) uint32 {
	return crc32.Update(hashName(name), crc32.IEEETable, sealed)
}

// cutOrigin takes the origin, if there is one, off the start of a sealed value.
func cutOrigin(sealed string) (origin, rest string) {
	if !strings.HasPrefix(sealed, "F") {
		return "", sealed
	}
	origin, rest, _ = strings.Cut(sealed, ",")
	return origin, rest
}

// appendTags appends each tag in hex and a comma, so that any bytes can be a tag.
func appendTags(b []byte, tags []string) []byte {
	for _, tag := range tags {
		b = append(hex.AppendEncode(b, []byte(tag)), ',')
	}
	return b
}

func parseTags(text string) (tags []string, err error) {
	for text != "" {
		field, rest, ok := strings.Cut(text, ",")
		tag, err := hex.DecodeString(field)
		if !ok || err != nil {
			return nil, errEnvelope
		}
		tags, text = append(tags, string(tag)), rest
	}
	return tags, nil
}
