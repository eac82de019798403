package offheap

import "encoding/binary"

// A record is the log from the start of one entry on. An entry is
//
//	id(4) hash(4) keyLength(4) valueLength(4) [deadline(8)] key value padding
//
// The ID is the policy's name for the entry, and zero once the entry has left.
// The top bit of the key's length says whether there is a deadline.
type record []byte

const (
	idAt, hashAt, keyLengthAt, valueLengthAt = 0, 4, 8, 12

	headerBytes   = 16
	deadlineBytes = 8
	recordAlign   = 8
	timedFlag     = 1 << 31
)

// An item is an entry that is about to be written.
type item struct {
	hash     uint32
	key      string
	value    []byte
	deadline int64 // zero for none
}

func aligned(size int) int { return (size + recordAlign - 1) &^ (recordAlign - 1) }

// size returns the bytes that the item's record will take.
func (it *item) size() int {
	size := headerBytes + len(it.key) + len(it.value)
	if it.deadline != 0 {
		size += deadlineBytes
	}
	return aligned(size)
}

func (r record) write(id uint32, it *item) {
	keyLength, rest := uint32(len(it.key)), r[headerBytes:]
	if it.deadline != 0 {
		binary.LittleEndian.PutUint64(rest, uint64(it.deadline))
		keyLength, rest = keyLength|timedFlag, rest[deadlineBytes:]
	}
	r.setID(id)
	binary.LittleEndian.PutUint32(r[hashAt:], it.hash)
	binary.LittleEndian.PutUint32(r[keyLengthAt:], keyLength)
	binary.LittleEndian.PutUint32(r[valueLengthAt:], uint32(len(it.value)))
	copy(rest[copy(rest, it.key):], it.value)
}

func (r record) field(at int) uint32 { return binary.LittleEndian.Uint32(r[at : at+4]) }

func (r record) id() uint32      { return r.field(idAt) }
func (r record) setID(id uint32) { binary.LittleEndian.PutUint32(r[idAt:], id) }
func (r record) hash() uint32    { return r.field(hashAt) }
func (r record) timed() bool     { return r.field(keyLengthAt)&timedFlag != 0 }

// deadline returns when a timed record expires.
func (r record) deadline() int64 { return int64(binary.LittleEndian.Uint64(r[headerBytes:])) }

// keySpan returns where the key starts and ends.
func (r record) keySpan() (start, end int) {
	length := r.field(keyLengthAt)
	start = headerBytes + int(length/timedFlag)*deadlineBytes
	return start, start + int(length&^timedFlag)
}

func (r record) key() []byte {
	start, end := r.keySpan()
	return r[start:end]
}

func (r record) value() []byte {
	_, start := r.keySpan()
	return r[start : start+int(r.field(valueLengthAt))]
}

func (r record) size() int {
	_, keyEnd := r.keySpan()
	return aligned(keyEnd + int(r.field(valueLengthAt)))
}
