package tieredmysql

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/go-mysql-org/go-mysql/mysql"
	"github.com/go-mysql-org/go-mysql/replication"
	"github.com/klauspost/compress/zstd"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

const (
	headerSize = replication.EventHeaderSize
	sizeField  = 9 // where the header has the event's size
	// maxEventSize bounds memory. Only a very large row or statement, or a compressed
	// transaction, is larger. Just its start is read, and it becomes a Clear.
	maxEventSize = 32 << 20
)

// An event is good until the next one is read.
type event struct {
	replication.EventHeader
	data      []byte // the header and the body, with no checksum
	truncated bool
}

func (e event) body() []byte { return e.data[headerSize:] }

// An eventBuffer keeps the start of what is written to it.
type eventBuffer struct {
	data      []byte
	truncated bool
}

func (b *eventBuffer) Write(p []byte) (int, error) {
	n := min(len(p), maxEventSize-len(b.data))
	b.data, b.truncated = append(b.data, p[:n]...), b.truncated || n < len(p)
	return len(p), nil
}

func (b *eventBuffer) reset() {
	const keptCapacity = 1 << 20
	if b.data, b.truncated = b.data[:0], false; cap(b.data) > keptCapacity {
		b.data = nil
	}
}

func newEvent(data []byte, truncated bool) (event, error) {
	e := event{data: data, truncated: truncated}
	if e.Decode(data) != nil || !truncated && int(e.EventSize) != len(data) {
		return e, broken("an event's header is damaged")
	}
	return e, nil
}

func broken(format string, args ...any) error {
	return fmt.Errorf("%w: %s", dblog.ErrBroken, fmt.Sprintf(format, args...))
}

// guarded runs code of go-mysql's, which panics on what it does not expect, and
// whose errors quote users' data.
func guarded(call func() error) (err error) {
	defer func() {
		if recover() != nil || err != nil {
			err = errUnreadable
		}
	}()
	return call()
}

// parse decodes an event, whose parts then alias e.data.
func parse[E replication.Event](parser *replication.BinlogParser, e event) (parsed E, err error) {
	binary.LittleEndian.PutUint32(e.data[sizeField:], uint32(len(e.data)))
	err = guarded(func() error {
		whole, err := parser.Parse(e.data)
		if err == nil {
			parsed = whole.Event.(E)
		}
		return err
	})
	return parsed, err
}

// An unpacker takes the events out of MySQL's compressed transactions one at a
// time, where go-mysql would hold all of them at once.
type unpacker struct {
	zstd   *zstd.Decoder
	buffer eventBuffer
}

func (u *unpacker) unpack(payload event, each func(event) error) error {
	compressed, err := payloadOf(payload.body())
	if err == nil && u.zstd == nil {
		u.zstd, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true)) // it starts no goroutine
	}
	if err == nil {
		err = u.zstd.Reset(bytes.NewReader(compressed))
	}
	for err == nil {
		u.buffer.reset()
		if _, err = io.CopyN(&u.buffer, u.zstd, headerSize); errors.Is(err, io.EOF) && len(u.buffer.data) == 0 {
			return nil
		} else if err != nil {
			break
		}
		if _, err = io.CopyN(&u.buffer, u.zstd, int64(binary.LittleEndian.Uint32(u.buffer.data[sizeField:]))-headerSize); err != nil {
			break
		}
		e, err := newEvent(u.buffer.data, u.buffer.truncated)
		if err == nil {
			err = each(e)
		}
		if err != nil {
			return err
		}
	}
	return broken("a compressed transaction cannot be read: %v", err)
}

// payloadOf skips the fields that come first, each a type, a length and a value.
func payloadOf(body []byte) (payload []byte, err error) {
	err = guarded(func() error {
		for body[0] != replication.OTW_PAYLOAD_HEADER_END_MARK {
			length, _, n := mysql.LengthEncodedInt(body[1:])
			body = body[1+n+int(length):]
		}
		payload = body[1:]
		return nil
	})
	return payload, err
}
