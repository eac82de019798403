// Package idlist encodes the ids that an index or a list keeps in Redis. The
// encoding is compact, keeps strings of any bytes, and can be read without
// knowing the Go type. docs/protocol.md gives the format.
package idlist

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
)

// magic ends in the format's version.
const magic = "ids1"

// What follows the count.
const (
	signed   = 'i' // each id less the one before, as a signed varint
	unsigned = 'u' // the same, for ids without a sign
	texts    = 's' // each id's length and bytes
	arrays   = 'b' // one length, and each id's bytes
	asJSON   = 'j' // a JSON array
	refused  = '!' // nothing: the list was too long
)

var errDamaged = errors.New("not a list of ids of this type")

// UsesJSON reports whether ids of a type are left to encoding/json.
func UsesJSON(id reflect.Type) bool { return formOf(id) == asJSON }

func formOf(id reflect.Type) byte {
	switch zero := reflect.Zero(id); {
	case zero.CanInt():
		return signed
	case zero.CanUint():
		return unsigned
	case id.Kind() == reflect.String:
		return texts
	case id.Kind() == reflect.Array && id.Elem().Kind() == reflect.Uint8 && id.Len() > 0:
		return arrays
	}
	return asJSON
}

// Memory returns about how many bytes a slice of ids holds.
func Memory(ids reflect.Value) int64 {
	size := int64(ids.Len()) * int64(ids.Type().Elem().Size())
	if formOf(ids.Type().Elem()) == texts {
		for i := range ids.Len() {
			size += int64(ids.Index(i).Len())
		}
	}
	return size
}

func header(form byte, count int) []byte {
	return binary.AppendUvarint(append([]byte(magic), form), uint64(count))
}

// Refusal encodes the fact that a list has too many ids to be kept.
func Refusal(count int) []byte { return header(refused, count) }

// Encode encodes a slice of ids.
func Encode(ids reflect.Value) ([]byte, error) {
	form := formOf(ids.Type().Elem())
	data := header(form, ids.Len())
	switch form {
	case asJSON:
		array, err := json.Marshal(ids.Interface())
		return append(data, array...), err
	case arrays:
		data = binary.AppendUvarint(data, uint64(ids.Type().Elem().Len()))
	}
	var last int64
	for i := range ids.Len() {
		switch id := ids.Index(i); form {
		case signed:
			data, last = binary.AppendVarint(data, id.Int()-last), id.Int()
		case unsigned:
			data, last = binary.AppendVarint(data, int64(id.Uint())-last), int64(id.Uint())
		case texts:
			data = append(binary.AppendUvarint(data, uint64(id.Len())), id.String()...)
		case arrays:
			data = append(data, id.Bytes()...)
		}
	}
	return data, nil
}

// A reader takes data apart. Once it has met the end too soon, it gives zeros.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) skip(n int) {
	if r.short = r.short || n <= 0; !r.short {
		r.rest = r.rest[n:]
	}
}

func (r *reader) length() int {
	v, n := binary.Uvarint(r.rest)
	r.skip(n)
	return int(min(v, math.MaxInt32))
}

func (r *reader) difference() int64 {
	v, n := binary.Varint(r.rest)
	r.skip(n)
	return v
}

func (r *reader) bytes(n int) (b []byte) {
	if r.short = r.short || n > len(r.rest); !r.short {
		b, r.rest = r.rest[:n], r.rest[n:]
	}
	return b
}

func open(data []byte) (r *reader, form byte, count int, ok bool) {
	rest, found := bytes.CutPrefix(data, []byte(magic))
	if !found || len(rest) == 0 {
		return nil, 0, 0, false
	}
	r = &reader{rest: rest[1:]}
	form, count = rest[0], r.length()
	return r, form, count, !r.short && (form == refused || count <= len(r.rest))
}

// Decode fills the slice that ids points to. For a [Refusal] it returns the count.
func Decode(data []byte, ids reflect.Value) (refusedCount int, err error) {
	r, form, count, ok := open(data)
	slice := ids.Elem()
	switch id := slice.Type().Elem(); {
	case ok && form == refused:
		return count, nil
	case !ok || form != formOf(id) || form == arrays && r.length() != id.Len():
		return 0, errDamaged
	case form == asJSON:
		return 0, json.Unmarshal(r.rest, ids.Interface())
	}
	slice.Set(reflect.MakeSlice(slice.Type(), count, count))
	var last int64
	for i := range count {
		switch id := slice.Index(i); form {
		case signed:
			last += r.difference()
			id.SetInt(last)
		case unsigned:
			last += r.difference()
			id.SetUint(uint64(last))
		case texts:
			id.SetString(string(r.bytes(r.length())))
		case arrays:
			copy(id.Bytes(), r.bytes(id.Len()))
		}
	}
	if r.short || len(r.rest) > 0 {
		return 0, errDamaged
	}
	return 0, nil
}

// JSON shows encoded ids to people, or returns false if data is something else.
// Byte arrays are in hexadecimal.
func JSON(data []byte) (json.RawMessage, bool) {
	r, form, count, ok := open(data)
	if !ok {
		return nil, false
	}
	var ids any
	switch form {
	case refused:
		return fmt.Appendf(nil, `{"too_many_ids":%d}`, count), true
	case asJSON:
		return r.rest, json.Valid(r.rest)
	case arrays:
		size, inHex := r.length(), make([]string, count)
		for i := range inHex {
			inHex[i] = fmt.Sprintf("%x", r.bytes(size))
		}
		shown, err := json.Marshal(inHex)
		return shown, err == nil && !r.short
	case signed:
		ids = new([]int64)
	case unsigned:
		ids = new([]uint64)
	default:
		ids = new([]string)
	}
	if _, err := Decode(data, reflect.ValueOf(ids)); err != nil {
		return nil, false
	}
	shown, err := json.Marshal(ids)
	return shown, err == nil
}
