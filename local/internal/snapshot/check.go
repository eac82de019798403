package snapshot

import (
	"cmp"
	"encoding/gob"
	"fmt"
	"hash/crc64"
	"reflect"

	"github.com/tiercache/tiercache/internal/lossless"
)

// maxDepth is the nesting beyond which a value is taken to contain itself.
const maxDepth = 10_000

// treatment is how gob encodes a type.
type treatment uint8

const (
	byParts  treatment = iota
	whole              // a number or a string, or by a method of its own
	promoted           // by the method of an embedded field, which knows nothing of the other fields
)

// findings is what a walk learns of one record.
type findings struct {
	becomesNil bool   // it has a pointer to a zero value, which gob reads back as nil
	embeds     bool   // it has a promoted struct of several fields
	dynamic    uint64 // the sum of the digests of the types inside its interfaces
}

// checker walks records to find what gob would not give back as it is.
type checker struct {
	treatments map[reflect.Type]treatment
	digests    map[reflect.Type]uint64
	found      findings
}

func newChecker() *checker {
	return &checker{treatments: map[reflect.Type]treatment{}, digests: map[reflect.Type]uint64{}}
}

// inspect walks the record that a pointer points to. An error means that it cannot be saved.
func (c *checker) inspect(record any) (findings, error) {
	c.found = findings{}
	err := c.walk(reflect.ValueOf(record).Elem(), 0)
	return c.found, err
}

func (c *checker) treatment(t reflect.Type) treatment {
	if t.Kind() <= reflect.Complex128 || t.Kind() == reflect.String {
		return whole
	}
	how, ok := c.treatments[t]
	if !ok {
		how = treatmentOf(t)
		c.treatments[t] = how
	}
	return how
}

func treatmentOf(t reflect.Type) treatment {
	if !encodesItself(t) {
		return byParts
	}
	lookup := func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("MarshalBinary") }
	if reflect.PointerTo(t).Implements(reflect.TypeFor[gob.GobEncoder]()) {
		lookup = func(t reflect.Type) (reflect.Method, bool) { return t.MethodByName("GobEncode") }
	}
	onlyWraps := t.Kind() == reflect.Struct && t.NumField() == 1 && suppliesEncoding(t.Field(0))
	if onlyWraps || lossless.OwnMethod(t, "", "gob", lookup) != nil {
		return promoted
	}
	return whole
}

func suppliesEncoding(f reflect.StructField) bool {
	if f.Type.Kind() == reflect.Pointer {
		return f.Anonymous && encodesItself(f.Type.Elem())
	}
	return f.Anonymous && encodesItself(f.Type)
}

func (c *checker) walk(v reflect.Value, depth int) error {
	if !v.IsValid() || c.treatment(v.Type()) == whole {
		return nil
	}
	if depth++; depth > maxDepth {
		return fmt.Errorf("a value of type %v contains itself", v.Type())
	}
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() && c.omitted(v.Elem()) {
			c.found.becomesNil = true
		}
		return c.walk(v.Elem(), depth)
	case reflect.Interface:
		if !v.IsNil() {
			c.found.dynamic += c.digest(v.Elem().Type())
		}
		return c.walk(v.Elem(), depth)
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && c.treatment(v.Type().Elem()) != whole; i++ {
			if err := c.walk(v.Index(i), depth); err != nil {
				return err
			}
		}
	case reflect.Map:
		for key, value := range v.Seq2() {
			if err := cmp.Or(c.walk(key, depth), c.walk(value, depth)); err != nil {
				return err
			}
		}
	case reflect.Struct:
		return c.walkFields(v, depth)
	default:
		if !v.IsZero() {
			return fmt.Errorf("a %v cannot be saved", v.Type())
		}
	}
	return nil
}

func (c *checker) walkFields(v reflect.Value, depth int) error {
	t := v.Type()
	isPromoted := c.treatment(t) == promoted
	c.found.embeds = c.found.embeds || isPromoted && t.NumField() > 1
	for i := range v.NumField() {
		switch field := v.Field(i); {
		case isPromoted && suppliesEncoding(t.Field(i)), !isPromoted && field.CanInterface():
			if err := c.walk(field, depth); err != nil {
				return err
			}
		case field.IsZero():
		case isPromoted:
			return fmt.Errorf("%v takes its encoding from an embedded field, so its field %s would be lost: name the embedded field",
				t, t.Field(i).Name)
		default:
			return fmt.Errorf("the field %s of %v is not exported and would be lost: export it, or give the type MarshalBinary and UnmarshalBinary",
				t.Field(i).Name, t)
		}
	}
	return nil
}

// digest returns that of a type inside an interface, of which the header's cannot know.
func (c *checker) digest(t reflect.Type) uint64 {
	digest, ok := c.digests[t]
	if !ok {
		digest = crc64.Checksum([]byte(layout(t)), crc64.MakeTable(crc64.ECMA))
		c.digests[t] = digest
	}
	return digest
}

// omitted reports whether gob writes nothing for a field that holds v.
func (c *checker) omitted(v reflect.Value) bool {
	switch kind := v.Kind(); {
	case c.treatment(v.Type()) != byParts:
		return v.IsZero()
	case kind == reflect.Slice:
		return v.Len() == 0
	default:
		return kind != reflect.Struct && kind != reflect.Array && v.IsZero()
	}
}
