package snapshot

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"reflect"

	"github.com/tiercache/tiercache/internal/lossless"
)

// An echo reads a gob stream back while it is written, to find what a type's own
// methods lose. It is given a copy of the stream: a header, then the records.
type echo struct {
	unread   bytes.Buffer
	decoder  *gob.Decoder // nil if the records are too plain to change
	comparer *lossless.Comparer
	begun    bool // the header has been read
}

func newEcho(record reflect.Type) *echo {
	e := &echo{comparer: lossless.NewComparer(lossless.JSONTag)}
	if !e.comparer.Plain(record) {
		e.decoder = gob.NewDecoder(&e.unread)
	}
	return e
}

func (e *echo) Write(p []byte) (int, error) {
	if e.decoder == nil {
		return len(p), nil
	}
	return e.unread.Write(p)
}

// check returns an error if the record that was just written does not come back as it is.
func (e *echo) check(record reflect.Value) error {
	if e.decoder == nil {
		return nil
	}
	if !e.begun {
		e.begun = true
		if err := e.decoder.Decode(new(header)); err != nil {
			return err
		}
	}
	back := reflect.New(record.Type())
	if err := e.decoder.DecodeValue(back); err != nil {
		return fmt.Errorf("an entry could not be restored: %w", err)
	}
	for i := range record.NumField() {
		if path := e.comparer.Difference(record.Field(i), back.Elem().Field(i)); path != "" {
			return fmt.Errorf("%s changes when it is encoded and decoded, so it would be restored as another value", path)
		}
	}
	return nil
}
