package snapshot

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

const (
	magic    = "tiercache-local\n"
	version  = 2 // the one written; all earlier ones are read
	maxFrame = 1 << 16
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// frameWriter cuts a payload into frames.
type frameWriter struct {
	w   io.Writer
	sum uint32
}

func newFrameWriter(w io.Writer) (*frameWriter, error) {
	_, err := w.Write(binary.BigEndian.AppendUint16([]byte(magic), version))
	return &frameWriter{w: w}, err
}

func (f *frameWriter) Write(p []byte) (n int, err error) {
	for n < len(p) {
		size := min(len(p)-n, maxFrame)
		if err := f.frame(p[n : n+size]); err != nil {
			return n, err
		}
		n += size
	}
	return n, nil
}

func (f *frameWriter) frame(p []byte) error {
	frame := append(binary.BigEndian.AppendUint32(make([]byte, 0, len(p)+8), uint32(len(p))), p...)
	f.sum = crc32.Update(f.sum, castagnoli, frame)
	_, err := f.w.Write(binary.BigEndian.AppendUint32(frame, f.sum))
	return err
}

func (f *frameWriter) end() error { return f.frame(nil) }

// readFrames returns the version, and the payload once all of it has passed its
// checksums. It reads nothing past the end, and allocates only for bytes that have arrived.
func readFrames(r io.Reader) (uint16, *bytes.Buffer, error) {
	head := make([]byte, len(magic)+2)
	n, err := io.ReadFull(r, head)
	if n = min(n, len(magic)); string(head[:n]) != magic[:n] {
		return 0, nil, invalid("it is some other kind of file")
	}
	if err != nil {
		return 0, nil, readError(err)
	}
	v := binary.BigEndian.Uint16(head[len(magic):])
	if v < 1 || v > version {
		return 0, nil, invalid("it has format version %d, and only 1 to %d are known", v, version)
	}

	var payload bytes.Buffer
	var sum uint32
	for buf := make([]byte, maxFrame+8); ; {
		if _, err := io.ReadFull(r, buf[:4]); err != nil {
			return 0, nil, readError(err)
		}
		size := binary.BigEndian.Uint32(buf)
		if size > maxFrame {
			return 0, nil, invalid("it is damaged: a frame claims %d bytes", size)
		}
		if _, err := io.ReadFull(r, buf[4:size+8]); err != nil {
			return 0, nil, readError(err)
		}
		if sum = crc32.Update(sum, castagnoli, buf[:size+4]); sum != binary.BigEndian.Uint32(buf[size+4:]) {
			return 0, nil, invalid("it is damaged: a checksum does not match")
		}
		if size == 0 {
			return v, &payload, nil
		}
		payload.Write(buf[4 : size+4])
	}
}

func readError(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return invalid("it is cut short")
	}
	return fmt.Errorf("local: reading a snapshot: %w", err)
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}
