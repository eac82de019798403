// Package snapshot is the stored form of a cache.
//
// A snapshot is a magic line, a 16-bit format version and a series of frames.
// A frame is a 32-bit length of at most 65,536, that many bytes, and the CRC-32C
// of all lengths and bytes so far. An empty frame is the last. Numbers are
// big-endian. The frames' bytes are one gob stream: a header, then the records.
//
// Version 2 added the fields Own and Dynamic to each record.
package snapshot

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"iter"
	"reflect"
	"time"
)

// ErrInvalid is wrapped by every error that is the snapshot's fault and not the reader's.
var ErrInvalid = errors.New("local: bad snapshot")

// Origin describes the cache that was saved.
type Origin struct {
	SavedAt          time.Time
	ExpireAfterWrite time.Duration
}

type header struct {
	Origin Origin
	Types  string // the names of the key and value types
	Layout string // a digest of their fields
}

// Record is one entry. Its durations count from Origin.SavedAt, and are math.MaxInt64 for never.
type Record[K comparable, V any] struct {
	Key       K
	Value     V
	Expires   time.Duration // if it is not read again
	Limit     time.Duration // however often it is read
	Refresh   time.Duration
	Frequency uint8
	Own       bool   // Limit was given for this entry, in place of the cache's lifetime
	Dynamic   uint64 // a digest of the types inside its interfaces, which Write sets
}

func headerFor[K comparable, V any](origin Origin) header {
	key, value := reflect.TypeFor[K](), reflect.TypeFor[V]()
	return header{origin, fmt.Sprintf("[%v, %v]", key, value), layout(key, value)}
}

// Write writes a snapshot and returns the number of records in it. It leaves
// out those that would not be read back as they are.
func Write[K comparable, V any](w io.Writer, origin Origin, records iter.Seq[Record[K, V]]) (int, error) {
	if key := reflect.TypeFor[K](); key.Kind() == reflect.Pointer {
		return 0, fmt.Errorf("keys of type %v are addresses, which mean nothing once restored", key)
	}
	frames, err := newFrameWriter(w)
	if err != nil {
		return 0, err
	}
	buffered := bufio.NewWriterSize(frames, maxFrame)
	echo := newEcho(reflect.TypeFor[Record[K, V]]())
	encoder := gob.NewEncoder(io.MultiWriter(buffered, echo))
	if err := encoder.Encode(headerFor[K, V](origin)); err != nil {
		return 0, err
	}
	n, check := 0, newChecker()
	for record := range records {
		found, err := check.inspect(&record)
		if err == nil && found.becomesNil {
			continue
		}
		if record.Dynamic = found.dynamic; err == nil {
			err = encoder.Encode(&record)
		}
		if err == nil {
			err = echo.check(reflect.ValueOf(&record).Elem())
		}
		if err != nil {
			return 0, err
		}
		n++
	}
	if err := buffered.Flush(); err != nil {
		return 0, err
	}
	if err := frames.end(); err != nil {
		return 0, err
	}
	return n, nil
}

// Read reads a whole snapshot, or returns an error.
func Read[K comparable, V any](r io.Reader) (Origin, []Record[K, V], error) {
	format, payload, err := readFrames(r)
	if err != nil {
		return Origin{}, nil, err
	}
	decoder := gob.NewDecoder(payload)
	var got header
	if err := decoder.Decode(&got); err != nil {
		return Origin{}, nil, invalid("its header does not decode: %v", err)
	}
	switch want := headerFor[K, V](Origin{}); {
	case got.Types != want.Types:
		return Origin{}, nil, invalid("it is of a cache of %q, not %q", got.Types, want.Types)
	case got.Layout != want.Layout:
		return Origin{}, nil, invalid("the fields of %q have changed since it was saved", want.Types)
	}
	var records []Record[K, V]
	for check := newChecker(); payload.Len() > 0; {
		var record Record[K, V]
		if err := decoder.Decode(&record); err != nil {
			return Origin{}, nil, invalid("entry %d does not decode: %v", len(records)+1, err)
		}
		if !reflect.ValueOf(&record.Key).Elem().Comparable() {
			return Origin{}, nil, invalid("the key of entry %d is not comparable", len(records)+1)
		}
		switch found, err := check.inspect(&record); {
		case format == 1 && found.embeds:
			return Origin{}, nil, invalid("entry %d has a struct that was saved as one embedded field alone", len(records)+1)
		case format > 1 && (err != nil || found.dynamic != record.Dynamic):
			return Origin{}, nil, invalid("a type inside an interface of entry %d has changed since it was saved", len(records)+1)
		}
		records = append(records, record)
	}
	return got.Origin, records, nil
}
