package remote

import (
	"fmt"
	"hash/crc32"
	"strings"
)

// A value's body is its kind and its payload: what is left of an envelope without
// the header, the origin, the tags and the checksum.

// SealedBody returns the body of what Seal returned.
func SealedBody(sealed string) string {
	_, body, _ := strings.Cut(sealed, " ")
	return body[:len(body)-crc32.Size]
}

// EnvelopeBody returns the body of an envelope that Open has accepted.
func EnvelopeBody(text string) string {
	e, _ := parseEnvelope(text)
	return SealedBody(e.sealed)
}

// OpenBody decodes a body, which is not empty, into v's Value, NotFound and Bytes.
// The codec may keep or change it.
func (f *Format[V]) OpenBody(body []byte, v *Value[V]) (err error) {
	payload := body[1:len(body):len(body)]
	switch body[0] {
	case kindNotFound:
		v.NotFound = true
		return nil
	case kindZstd:
		if payload, err = f.expand(payload); err != nil {
			return err
		}
	case kindPlain:
	default:
		return errEnvelope
	}
	v.Bytes = len(payload)
	if v.Value, err = f.codec.Unmarshal(payload); err != nil {
		return fmt.Errorf("codec %s: %w", f.codec.Name(), err)
	}
	return nil
}
