package keyname

import (
	"reflect"
	"time"
	"unsafe"
)

// maxImage bounds the image of a key.
const maxImage = 255

// A layout says where a key type keeps its contents. It gives each key an image:
// bytes that are the same for two keys only if no function of their contents could
// tell them apart. That is stricter than ==, for which 0.0 and -0.0 are one
// number, and it holds for NaN.
type layout struct {
	spans    []span    // all that is not a string or padding
	strings  []uintptr // offsets
	pointers []uintptr // offsets of pointers to what never changes, which are among the spans
	fixed    int       // the length of an image, without the text of its strings
}

type span struct{ offset, size uintptr }

// layoutOf returns false for a type that is too large, or is not [SelfContained].
func layoutOf(t reflect.Type) (l layout, ok bool) {
	if !SelfContained(t) || t.Size() > 16*maxImage {
		return l, false
	}
	l.add(t, 0)
	return l, l.fixed <= maxImage
}

// SelfContained reports whether a key of a type is sure to mean the same for as
// long as it is kept. One with a pointer or an interface in it is not.
func SelfContained(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return t.Len() == 0 || SelfContained(t.Elem())
	case reflect.Struct:
		if t.PkgPath() == "net/netip" { // an address points to its zone, which never changes
			return true
		}
		for f := range t.Fields() {
			if f.Name != "_" && !SelfContained(f.Type) {
				return false
			}
		}
		return true
	case reflect.Pointer:
		return t == reflect.TypeFor[*time.Location]()
	default:
		return t.Kind() <= reflect.Complex128 || t.Kind() == reflect.String
	}
}

func (l *layout) add(t reflect.Type, offset uintptr) {
	switch kind := t.Kind(); {
	case t.Size() == 0:
	case kind == reflect.Array:
		for i := range uintptr(t.Len()) {
			l.add(t.Elem(), offset+i*t.Elem().Size())
		}
	case kind == reflect.Struct:
		for f := range t.Fields() {
			if f.Name != "_" {
				l.add(f.Type, offset+f.Offset)
			}
		}
	case kind == reflect.String:
		l.strings, l.fixed = append(l.strings, offset), l.fixed+1
	case kind == reflect.Pointer:
		l.pointers = append(l.pointers, offset)
		fallthrough
	default:
		l.fixed += int(t.Size())
		if last := len(l.spans) - 1; last >= 0 && l.spans[last].offset+l.spans[last].size == offset {
			l.spans[last].size += t.Size()
		} else {
			l.spans = append(l.spans, span{offset, t.Size()})
		}
	}
}

// image writes a key's image into room: the spans, and then each string after its
// length. It returns false if that does not fit.
func (l *layout) image(key unsafe.Pointer, room *[maxImage]byte) (_ []byte, fits bool) {
	n := 0
	for _, s := range l.spans {
		n += copy(room[n:], unsafe.Slice((*byte)(unsafe.Add(key, s.offset)), s.size))
	}
	for _, offset := range l.strings {
		text := *(*string)(unsafe.Add(key, offset))
		if len(text) >= maxImage-n {
			return nil, false
		}
		room[n] = byte(len(text))
		n += 1 + copy(room[n+1:], text)
	}
	return room[:n], true
}
