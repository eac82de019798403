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

func (s span) read(key unsafe.Pointer) uint64 {
	switch p := unsafe.Add(key, s.offset); s.size {
	case 8:
		return binary.LittleEndian.Uint64((*[8]byte)(p)[:])
	case 4:
		return uint64(binary.LittleEndian.Uint32((*[4]byte)(p)[:]))
	case 2:
		return uint64(binary.LittleEndian.Uint16((*[2]byte)(p)[:]))
	default:
		return uint64(*(*byte)(p))
	}
}

func stringAt(key unsafe.Pointer, offset uintptr) string { return *(*string)(unsafe.Add(key, offset)) }

// image returns false if the key's strings are too long.
func (l *layout) image(key unsafe.Pointer) (_ string, fits bool) {
	length := 0
	for _, offset := range l.strings {
		length += len(stringAt(key, offset))
	}
	if length > maxKey {
		return "", false
	}
	image := make([]byte, 0, 2*maxKey)
	for _, word := range l.words {
		image = binary.LittleEndian.AppendUint64(image, word.read(key))
	}
	for _, offset := range l.strings {
		text := stringAt(key, offset)
		image = append(append(image, byte(len(text))), text...)
	}
	return string(image), true
}

// matches reports whether a key has an image.
func (l *layout) matches(key unsafe.Pointer, image string) bool {
	for _, word := range l.words {
		if word.read(key) != binary.LittleEndian.Uint64([]byte(image[:8])) {
			return false
		}
		image = image[8:]
	}
	for _, offset := range l.strings {
		end := 1 + int(image[0])
		if stringAt(key, offset) != image[1:end] {
			return false
		}
		image = image[end:]
	}
	return true
}

// hash is the same for keys that have one image.
func (l *layout) hash(key unsafe.Pointer) (h uint64) {
	for _, word := range l.words {
		h = mix(h, word.read(key))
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
	return mix(h, 0)
}

func mix(h, word uint64) uint64 {
	high, low := bits.Mul64(h^saltA, word^saltB)
	return high ^ low
}
