package follow

import (
	"encoding"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A row's columns are packed into one string, by which equal rows are found and which is
// decoded only once. Each column is its length plus one and then its data, or zero for NULL.

func appendColumn(packed []byte, v dblog.Value) []byte {
	if v.State == dblog.Null {
		return append(packed, 0)
	}
	return append(binary.AppendUvarint(packed, uint64(len(v.Data))+1), v.Data...)
}

func cutColumn(packed string) (data string, null bool, rest string) {
	n, size := binary.Uvarint([]byte(packed[:min(len(packed), binary.MaxVarintLen64)]))
	if packed = packed[size:]; n == 0 {
		return "", true, packed
	}
	return packed[:n-1], false, packed[n-1:]
}

// A decoder makes a rule's input from packed columns.
type decoder struct {
	input   reflect.Type
	columns []string
	fields  bool // the input is a struct with a field for each column
	setters []setter
}

// A setter gives a zero variable the value of a column that is not NULL.
type setter func(to reflect.Value, data string) error

func newDecoder(input reflect.Type, columns []string, types []dblog.Type) (*decoder, error) {
	d := &decoder{input: input, columns: columns}
	d.fields = len(columns) > 1 || input.Kind() == reflect.Struct && !parsesItself(input)
	if d.fields && (input.Kind() != reflect.Struct || input.NumField() != len(columns)) {
		return nil, fmt.Errorf("%v is not a struct with one field for each of the columns %q; use KeyFunc or TagFunc", input, columns)
	}
	for i, column := range columns {
		to := d.typeOf(i)
		set := setterFor(to, types[i])
		if set == nil {
			return nil, fmt.Errorf("the values of column %q cannot be put in a %v; use KeyFunc or TagFunc with a function of a string", column, to)
		}
		d.setters = append(d.setters, set)
	}
	return d, nil
}

// typeOf returns the type that a column is decoded into.
func (d *decoder) typeOf(column int) reflect.Type {
	if d.fields {
		return d.input.Field(column).Type
	}
	return d.input
}

// decode returns a pointer to the input. Its error holds no data from the row.
func (d *decoder) decode(packed string) (any, error) {
	input := reflect.New(d.input)
	for i, set := range d.setters {
		to := input.Elem()
		if d.fields { // by way of its address, since the field need not be exported
			to = reflect.NewAt(to.Field(i).Type(), to.Field(i).Addr().UnsafePointer()).Elem()
		}
		data, null, rest := cutColumn(packed)
		if packed = rest; !null && set(to, data) != nil {
			return nil, fmt.Errorf("a value of column %q does not fit in a %v", d.columns[i], to.Type())
		}
	}
	return input.Interface(), nil
}

// scanner is sql.Scanner, which is not imported so that a program without database/sql need not compile it.
type scanner interface{ Scan(src any) error }

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

func parsesItself(t reflect.Type) bool {
	return implements[scanner](t) || implements[encoding.TextUnmarshaler](t)
}

// isPlainString reports whether t takes a column's text as it comes.
func isPlainString(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t.Kind() == reflect.String && !parsesItself(t)
}

// setterFor returns nil if the type and the column do not go together, which is likely to mean the wrong column.
func setterFor(t reflect.Type, column dblog.Type) setter {
	zero, isBytes := reflect.Zero(t), (t.Kind() == reflect.Array || t.Kind() == reflect.Slice) && t.Elem() == reflect.TypeFor[byte]()
	switch numeric := column == dblog.Integer || column == dblog.Other; {
	case t.Kind() == reflect.Pointer && t.Elem().Kind() != reflect.Pointer:
		return pointerSetter(setterFor(t.Elem(), column))
	case t == reflect.TypeFor[time.Time]() && column == dblog.Time:
		return setTime
	case t == reflect.TypeFor[time.Time]():
		return nil
	case implements[scanner](t):
		return func(to reflect.Value, data string) error { return scan(to.Addr().Interface().(scanner), data, column) }
	case zero.CanInt() && numeric:
		return setInt
	case zero.CanUint() && numeric:
		return setUint
	case t.Kind() == reflect.Bool && numeric:
		return setBool
	case isBytes && t.Kind() == reflect.Array && (column == dblog.Binary || column == dblog.UUID):
		return setArray
	case implements[encoding.TextUnmarshaler](t):
		return func(to reflect.Value, data string) error {
			return to.Addr().Interface().(encoding.TextUnmarshaler).UnmarshalText([]byte(data))
		}
	case isBytes && t.Kind() == reflect.Array && column == dblog.Text:
		return setArray
	case isBytes && t.Kind() == reflect.Slice:
		return func(to reflect.Value, data string) error { to.SetBytes([]byte(data)); return nil }
	case t.Kind() == reflect.String:
		return func(to reflect.Value, data string) error { to.SetString(data); return nil }
	}
	return nil
}

func pointerSetter(set setter) setter {
	if set == nil {
		return nil
	}
	return func(to reflect.Value, data string) error {
		to.Set(reflect.New(to.Type().Elem()))
		return set(to.Elem(), data)
	}
}

func setInt(to reflect.Value, data string) error {
	n, err := strconv.ParseInt(data, 10, to.Type().Bits())
	to.SetInt(n)
	return err
}

func setUint(to reflect.Value, data string) error {
	n, err := strconv.ParseUint(data, 10, to.Type().Bits())
	to.SetUint(n)
	return err
}

func setBool(to reflect.Value, data string) error {
	b, err := strconv.ParseBool(data)
	to.SetBool(b)
	return err
}

var errLength = errors.New("wrong length")

// setArray takes the bytes themselves, or their hex with any dashes.
func setArray(to reflect.Value, data string) error {
	b := []byte(data)
	if len(b) != to.Len() {
		var err error
		if b, err = hex.DecodeString(strings.ReplaceAll(data, "-", "")); err != nil || len(b) != to.Len() {
			return errLength
		}
	}
	copy(to.Bytes(), b)
	return nil
}

func setTime(to reflect.Value, data string) error {
	t, err := parseTime(data)
	to.Set(reflect.ValueOf(t))
	return err
}

func parseTime(data string) (time.Time, error) {
	if len(data) == len(time.DateOnly) {
		return time.Parse(time.DateOnly, data)
	}
	return time.Parse(time.DateTime, data)
}

// scan offers a value in each form that a driver of database/sql might.
func scan(to scanner, data string, column dblog.Type) error {
	if n, err := strconv.ParseInt(data, 10, 64); column == dblog.Integer && err == nil && to.Scan(n) == nil {
		return nil
	}
	if column == dblog.Time {
		if t, err := parseTime(data); err == nil && to.Scan(t) == nil {
			return nil
		}
	}
	if column != dblog.Binary && to.Scan(data) == nil {
		return nil
	}
	return to.Scan([]byte(data))
}
