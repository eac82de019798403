package cursor

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"

	"github.com/cespare/xxhash/v2"
)

// A cursor's text is URL-safe Base64 of: the version; the cut and the list's
// length, in four bytes each; six bytes for each row, which are its hash and, in
// the lowest bit, whether it was shown; and a CRC of all that and the list's key.
const (
	version     = 1
	headerBytes = 9
	rowBytes    = 6
	maxBytes    = headerBytes + (behind+ahead+maxExceptions)*rowBytes + crc32.Size
)

// contents is what a cursor says.
type contents struct {
	cut, length int
	rows        []row // the neighbours in order, and then the exceptions
}

type row struct {
	hash  uint64
	shown bool
}

func hash(name string) uint64 { return xxhash.Sum64String(name) >> (64 - 8*rowBytes + 1) }

// neighbours returns the range of positions that the neighbours had.
func (c *contents) neighbours() (from, to int) {
	return max(c.cut-behind, 0), min(c.cut+ahead, c.length)
}

func checksum(data []byte, key string) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(data), crc32.IEEETable, []byte(key))
}

func (c *contents) encode(key string) string {
	data := append(make([]byte, 0, maxBytes), version)
	data = binary.LittleEndian.AppendUint32(data, uint32(c.cut))
	data = binary.LittleEndian.AppendUint32(data, uint32(c.length))
	for _, r := range c.rows {
		bits := r.hash << 1
		if r.shown {
			bits++
		}
		data = binary.LittleEndian.AppendUint64(data, bits)[:len(data)+rowBytes]
	}
	return base64.RawURLEncoding.EncodeToString(binary.LittleEndian.AppendUint32(data, checksum(data, key)))
}

var errForeign = errors.New("it is damaged, or is from another list")

// decode trusts nothing in a cursor, which may have come from anybody.
func decode(cursor, key string) (c contents, err error) {
	if len(cursor) > base64.RawURLEncoding.EncodedLen(maxBytes) {
		return c, errForeign
	}
	data, err := base64.RawURLEncoding.DecodeString(cursor)
	end := len(data) - crc32.Size
	if err != nil || end < headerBytes || (end-headerBytes)%rowBytes != 0 || data[0] != version ||
		binary.LittleEndian.Uint32(data[end:]) != checksum(data[:end], key) {
		return c, errForeign
	}
	const positionBits = 1<<30 - 1 // so that sums of them fit an int
	c.cut, c.length = int(binary.LittleEndian.Uint32(data[1:])&positionBits), int(binary.LittleEndian.Uint32(data[5:])&positionBits)
	for at := headerBytes; at < end; at += rowBytes {
		bits := binary.LittleEndian.Uint64(data[at:]) & (1<<(8*rowBytes) - 1) // the checksum is still to come
		c.rows = append(c.rows, row{bits >> 1, bits&1 == 1})
	}
	if from, to := c.neighbours(); c.cut > c.length || len(c.rows) < to-from {
		return c, errForeign
	}
	return c, nil
}
