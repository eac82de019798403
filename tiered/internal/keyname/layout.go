package keyname

import (
	"reflect"
	"time"
)

// maxKey bounds the size of a key, and apart from that the text of its strings.
const maxKey = 255

// A layout says where a key type keeps its contents.
type layout struct {
	words    []word    // all that is not a string or padding
	strings  []uintptr // offsets
	pointers []uintptr // offsets of pointers to what never changes, which are among the words
	size     uintptr
}

// A word is the eight bytes at an offset, of which those in the mask count.
type word struct {
	offset uintptr
	mask   uint64
}

const wordSize = 8

// layoutOf returns false for a type that is too large, or is not [SelfContained].
func layoutOf(t reflect.Type) (l layout, ok bool) {
	if !SelfContained(t) || t.Size() > maxKey {
		return l, false
	}
	l.size = t.Size()
	l.add(t, 0)
	return l, true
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
		l.strings = append(l.strings, offset)
	case kind == reflect.Pointer:
		l.pointers = append(l.pointers, offset)
		fallthrough
	default:
		for i := range t.Size() {
			l.addByte(offset + i)
		}
	}
}

// addByte must be called in the order of the offsets.
func (l *layout) addByte(offset uintptr) {
	if len(l.words) == 0 || offset >= l.words[len(l.words)-1].offset+wordSize {
		lastStart := max(l.size, wordSize) - wordSize // a word must not reach past the key
		l.words = append(l.words, word{offset: min(offset, lastStart)})
	}
	last := &l.words[len(l.words)-1]
	last.mask |= 0xff << (8 * (offset - last.offset))
}
