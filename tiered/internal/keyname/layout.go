package keyname

import (
	"reflect"
	"time"
)

// maxKey bounds the size of a key, and apart from that the text of its strings.
const maxKey = 255

// A layout says where a key type keeps its contents.
type layout struct {
	words    []span    // all that is not a string or padding, in pieces of 1, 2, 4 or 8 bytes
	strings  []uintptr // offsets
	pointers []uintptr // offsets of pointers to what never changes, which are among the words
}

type span struct{ offset, size uintptr }

// layoutOf returns false for a type that is too large, or is not [SelfContained].
func layoutOf(t reflect.Type) (l layout, ok bool) {
	if !SelfContained(t) || t.Size() > maxKey {
		return l, false
	}
	l.add(t, 0)
	l.words = intoWords(l.words)
	return l, true
}

func intoWords(spans []span) (words []span) {
	for _, s := range spans {
		for size := uintptr(8); size > 0; size /= 2 {
			for ; s.size >= size; s.offset, s.size = s.offset+size, s.size-size {
				words = append(words, span{s.offset, size})
			}
		}
	}
	return words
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

// add appends a part of the key, and joins it to the words that it follows.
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
		l.strings = append(l.strings, offset)
	case kind == reflect.Pointer:
		l.pointers = append(l.pointers, offset)
		fallthrough
	default:
		if last := len(l.words) - 1; last >= 0 && l.words[last].offset+l.words[last].size == offset {
			l.words[last].size += t.Size()
		} else {
			l.words = append(l.words, span{offset, t.Size()})
		}
	}
}
