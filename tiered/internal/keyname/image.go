package keyname

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"unsafe"
)

// A key's image is a copy of its contents: eight bytes for each word, and then each
// string after a byte for its length. Two keys have one image only if no function of
// their contents could tell them apart. That is stricter than ==, for which 0.0 and
// -0.0 are one number, and it holds for NaN.
//
// A hit hashes and compares the key where it lies, since making its image would
// take as long as the rest of the lookup.

var (
	seed         = maphash.MakeSeed()
	saltA, saltB = rand.Uint64(), rand.Uint64()
)

// Hash returns the hash of a name, which differs from one process to the next.
func Hash(name string) uint64 { return maphash.String(seed, name) }

func (w word) read(key unsafe.Pointer) uint64 { return wordAt(key, w.offset) & w.mask }

func wordAt(p unsafe.Pointer, offset uintptr) uint64 {
	return binary.LittleEndian.Uint64((*[wordSize]byte)(unsafe.Add(p, offset))[:])
}

// padded returns the key, or if that is smaller than a word, a copy of it in room.
// The layout's other methods need such a key.
func (l *layout) padded(key unsafe.Pointer, room *[wordSize]byte) unsafe.Pointer {
	if l.size >= wordSize {
		return key
	}
	copy(room[:], unsafe.Slice((*byte)(key), l.size))
	return unsafe.Pointer(room)
}

func stringAt(key unsafe.Pointer, offset uintptr) string { return *(*string)(unsafe.Add(key, offset)) }

// image returns false if the key's strings are too long.
func (l *layout) image(key unsafe.Pointer, room *[2 * maxKey]byte) (_ []byte, fits bool) {
	length := 0
	for _, offset := range l.strings {
		length += len(stringAt(key, offset))
	}
	if length > maxKey {
		return nil, false
	}
	image := room[:0]
	for _, w := range l.words {
		image = binary.LittleEndian.AppendUint64(image, w.read(key))
	}
	for _, offset := range l.strings {
		text := stringAt(key, offset)
		image = append(append(image, byte(len(text))), text...)
	}
	return image, true
}

// matches reports whether a key has an image.
func (l *layout) matches(key unsafe.Pointer, image []byte) bool {
	at := 0
	for _, w := range l.words {
		if w.read(key) != wordAt(unsafe.Pointer(unsafe.SliceData(image)), uintptr(at)) {
			return false
		}
		at += wordSize
	}
	for _, offset := range l.strings {
		end := at + 1 + int(image[at])
		if stringAt(key, offset) != string(image[at+1:end]) {
			return false
		}
		at = end
	}
	return true
}

// hash is the same for keys that have one image.
func (l *layout) hash(key unsafe.Pointer) (h uint64) {
	for _, w := range l.words {
		h = mix(h, w.read(key))
	}
	for _, offset := range l.strings {
		text := stringAt(key, offset)
		switch n := len(text); { // a short string is quicker to mix in than to hash
		case n > 7:
			h = mix(h, maphash.String(seed, text))
		case n > 3:
			h = mix(h^uint64(n), uint64(binary.LittleEndian.Uint32([]byte(text[:4])))<<32|uint64(binary.LittleEndian.Uint32([]byte(text[n-4:]))))
		case n > 0:
			h = mix(h^uint64(n), uint64(text[0])<<16|uint64(text[n/2])<<8|uint64(text[n-1]))
		default:
			h = mix(h, 0)
		}
	}
	return h
}

func mix(h, next uint64) uint64 {
	high, low := bits.Mul64(h^saltA, next^saltB)
	return high ^ low
}
