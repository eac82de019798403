package state

import (
	"encoding/binary"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// A Packed is an entry as the off-heap tier holds it: all that an [Entry] knows,
// with the value still encoded. Its bytes never leave the process, so their
// format is free to change.
type Packed struct {
	// Body is the encoded value. It is the holder's own copy.
	Body []byte

	serial    uint64 // tells this entry from every other that its key has had
	stamp     versioning.Stamp
	refreshAt versioning.Instant
	hasValue  bool
	contents  Contents // with no Value, and of the Key only the Partition
}

// A twin links an entry in the object tier to its copy in the off-heap tier.
type twin struct {
	body   string // until it is installed
	serial uint64 // from then on
}

// KeepOffHeap gives a new entry the encoded value that the off-heap tier is to
// hold once it is installed.
func (e *Entry) KeepOffHeap(body string) { e.twin = &twin{body: body} }

const (
	packedHasValue = 1 << iota
	packedEndsInRedis
)

// appendHead appends all but the body.
func (p *Packed) appendHead(b []byte) []byte {
	c, at, flags := &p.contents, p.stamp.AsOf, int64(0)
	if p.hasValue {
		flags |= packedHasValue
	}
	if c.EndsInRedis {
		flags |= packedEndsInRedis
	}
	for _, n := range [...]int64{
		int64(p.serial), int64(at.Epoch), int64(at.Term - at.Epoch), int64(at.Seq), int64(p.stamp.CheckedAt), int64(p.stamp.Tick),
		int64(c.Key.Partition), int64(c.Version), c.Bytes, int64(c.LoadedAt - p.stamp.CheckedAt),
		int64(c.ExpiresAt - c.LoadedAt), int64(c.EndsAt - c.ExpiresAt), int64(c.ExpiresAt - p.refreshAt), flags, int64(len(c.Tags)),
	} {
		b = binary.AppendVarint(b, n)
	}
	for _, tag := range c.Tags {
		b = append(binary.AppendVarint(b, int64(len(tag))), tag...)
	}
	return b
}

// parse undoes appendHead, and takes the rest of b for the body.
func (p *Packed) parse(b []byte) {
	next := func() int64 {
		n, length := binary.Varint(b)
		b = b[length:]
		return n
	}
	c, at := &p.contents, &p.stamp.AsOf
	p.serial, at.Epoch = uint64(next()), uint64(next())
	at.Term, at.Seq = at.Epoch+uint64(next()), uint64(next())
	p.stamp.CheckedAt, p.stamp.Tick = time.Duration(next()), uint64(next())
	c.Key.Partition, c.Version, c.Bytes = int(next()), uint64(next()), next()
	c.LoadedAt = p.stamp.CheckedAt + time.Duration(next())
	c.ExpiresAt = c.LoadedAt + time.Duration(next())
	c.EndsAt = c.ExpiresAt + time.Duration(next())
	p.refreshAt = c.ExpiresAt - time.Duration(next())
	flags := next()
	p.hasValue, c.EndsInRedis = flags&packedHasValue != 0, flags&packedEndsInRedis != 0
	c.Tags = nil
	if tags := next(); tags > 0 {
		c.Tags = make([]string, tags)
	}
	for i := range c.Tags {
		length := next()
		c.Tags[i], b = string(b[:length]), b[length:]
	}
	p.Body = b
}

// Unpack returns the entry for a packed one, given its key and its decoded value.
func (s *State) Unpack(p *Packed, k *Key, v Value) *Entry {
	c := p.contents
	c.Key, c.Value = *k, v
	// Nobody has yet looked at whether its key has turned hot.
	e := s.NewEntry(c, p.stamp, p.refreshAt, versioning.Never)
	e.twin = &twin{serial: p.serial}
	return e
}
