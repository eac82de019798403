package keyname

import (
	"database/sql/driver"
	"encoding"
	"encoding/hex"
	"reflect"
	"unsafe"

	"github.com/tiercache/tiercache/internal/loads"
)

const uuidBytes = 16

// A Form names the keys of a type that is an array of bytes, alone or wrapped in
// structs, with or without a Valid flag. A name depends on the key's memory and
// on none of its methods, so it tells keys apart and is the same in every deploy.
type Form struct {
	offset uintptr // of the array
	length int

	nullable bool
	valid    uintptr // the offset of the flag
	column   bool    // it is a database's nullable column, whose bytes mean nothing without the flag
}

// FormOf returns nil for any other type. It also does for one whose MarshalText
// writes another text, as a ULID's does: people would look for such a key under
// that text, and their invalidations would miss it.
func FormOf(t reflect.Type) *Form {
	f := new(Form)
	if !f.locate(t) || !f.agreesWithText(t) {
		return nil
	}
	return f
}

// locate finds the array and the flag in a type that starts at f.offset.
func (f *Form) locate(t reflect.Type) bool {
	switch {
	case t.Kind() == reflect.Array:
		f.length = t.Len()
		return t.Elem().Kind() == reflect.Uint8 && f.length > 0
	case t.Kind() != reflect.Struct:
		return false
	}
	var others []reflect.StructField
	for field := range t.Fields() {
		switch {
		case field.Name == "Valid" && field.Type.Kind() == reflect.Bool && !f.nullable:
			f.nullable, f.valid = true, f.offset+field.Offset
			f.column = reflect.PointerTo(t).Implements(reflect.TypeFor[driver.Valuer]())
		case field.Type.Size() > 0:
			others = append(others, field)
		}
	}
	if len(others) != 1 || others[0].Name == "_" {
		return false
	}
	f.offset += others[0].Offset
	return f.locate(others[0].Type)
}

// agreesWithText tries a type's MarshalText, if it has one, on a made-up key.
func (f *Form) agreesWithText(t reflect.Type) (agrees bool) {
	key := reflect.New(t)
	marshaler, ok := reflect.TypeAssert[encoding.TextMarshaler](key)
	if !ok {
		return true
	}
	bytes := f.bytes(key.UnsafePointer())
	for i := range bytes {
		bytes[i] = byte(0xa1 + 29*i)
	}
	if f.length == uuidBytes {
		bytes[6], bytes[8] = 0x4f, 0x89 // version 4 and the usual variant, in case the method checks
	}
	if f.nullable {
		*f.flag(key.UnsafePointer()) = true
	}
	_ = loads.Guard("MarshalText", func() error { // a panic is a disagreement
		text, err := marshaler.MarshalText()
		agrees = err == nil && string(text) == f.Name(key.UnsafePointer())
		return nil
	})
	return agrees
}

// Name returns a key's bytes in lower-case hex, with a UUID's hyphens if there
// are 16. A null column has the empty name, as its String method gives it.
func (f *Form) Name(key unsafe.Pointer) string {
	switch {
	case !f.nullable || *f.flag(key):
		return text(f.bytes(key))
	case f.column:
		return ""
	}
	return "invalid:" + text(f.bytes(key))
}

func (f *Form) bytes(key unsafe.Pointer) []byte {
	return unsafe.Slice((*byte)(unsafe.Add(key, f.offset)), f.length)
}

func (f *Form) flag(key unsafe.Pointer) *bool { return (*bool)(unsafe.Add(key, f.valid)) }

func text(b []byte) string {
	if len(b) != uuidBytes {
		return hex.EncodeToString(b)
	}
	name := hex.AppendEncode(make([]byte, 0, 2*uuidBytes+4), b[:4])
	for _, group := range [...][]byte{b[4:6], b[6:8], b[8:10], b[10:]} {
		name = hex.AppendEncode(append(name, '-'), group)
	}
	return string(name)
}
