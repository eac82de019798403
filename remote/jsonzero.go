package remote

import (
	"bytes"
	"cmp"
	"encoding/json"
	"reflect"
	"strings"
	"sync"

	"github.com/tiercache/tiercache/internal/lossless"
	"github.com/tiercache/tiercache/internal/schema"
)

// The zero value of some types does not come back from JSON: a nil
// json.RawMessage is written as null, and read as those four bytes. A field that
// is absent is read as zero, by every release. So such fields are cut from what
// encoding/json wrote, as if they were tagged omitzero.

// A zeroPlan leads to the fields of one type that are to be cut when they are
// zero. A nil plan stands for a type that has none.
type zeroPlan struct {
	elem   *zeroPlan
	fields map[string]zeroField // by name, quoted as in the encoding
}

type zeroField struct {
	index []int
	cut   bool
	plan  *zeroPlan
}

var zeroPlans sync.Map // of reflect.Type to *zeroPlan

// cutLossyZeros returns data, which is the encoding of v, without those fields.
func cutLossyZeros(data []byte, v reflect.Value) []byte {
	known, ok := zeroPlans.Load(v.Type())
	if !ok {
		known, _ = zeroPlans.LoadOrStore(v.Type(), planner{}.plan(v.Type()))
	}
	plan := known.(*zeroPlan)
	if plan == nil {
		return data
	}
	c := cutter{in: data, out: make([]byte, 0, len(data))}
	c.value(plan, v)
	return c.out
}

// A planner holds the plans made so far, so that a recursive type finds its own.
type planner map[reflect.Type]*zeroPlan

func (made planner) plan(t reflect.Type) *zeroPlan {
	if p, ok := made[t]; ok || hasJSONMethods(t) {
		return p
	}
	p := &zeroPlan{fields: map[string]zeroField{}}
	made[t] = p
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		p.elem = made.plan(t.Elem())
	case reflect.Struct:
		made.addFields(p, t, nil, map[reflect.Type]bool{})
	}
	if p.elem == nil && len(p.fields) == 0 {
		made[t] = nil
	}
	return made[t]
}

// addFields relies on checkJSON, which refuses a type with two fields of one name.
func (made planner) addFields(p *zeroPlan, t reflect.Type, above []int, embedded map[reflect.Type]bool) {
	embedded[t] = true
	for f := range t.Fields() {
		tag := f.Tag.Get("json")
		name, _, _ := strings.Cut(tag, ",")
		index, inner := append(above[:len(above):len(above)], f.Index...), f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		switch {
		case tag == "-":
		case f.Anonymous && name == "" && inner.Kind() == reflect.Struct:
			if !embedded[inner] {
				made.addFields(p, inner, index, embedded)
			}
		case f.IsExported():
			if field := (zeroField{index, losesZero(f.Type), made.plan(f.Type)}); field.cut || field.plan != nil {
				quoted, _ := json.Marshal(cmp.Or(name, f.Name)) // a string cannot fail
				p.fields[string(quoted)] = field
			}
		}
	}
}

func hasJSONMethods(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return schema.EncodesItself(t) || p.Implements(jsonUnmarshaler) || p.Implements(textUnmarshaler)
}

// losesZero tries a type's zero value. A type whose methods panic on it is left as it is.
func losesZero(t reflect.Type) (loses bool) {
	if !hasJSONMethods(t) && t != reflect.TypeFor[json.Number]() {
		return false
	}
	defer func() { _ = recover() }()
	zero, back := reflect.New(t), reflect.New(t)
	data, err := json.Marshal(zero.Interface())
	return err == nil && (json.Unmarshal(data, back.Interface()) != nil ||
		lossless.NewComparer(lossless.JSONTag).Difference(zero.Elem(), back.Elem()) != "")
}

// A cutter copies JSON from in to out. The JSON is valid, and has no spaces
// outside its strings.
type cutter struct{ in, out []byte }

// value copies the encoding of v.
func (c *cutter) value(p *zeroPlan, v reflect.Value) {
	switch {
	case p == nil || !v.IsValid() || c.in[0] != '{' && c.in[0] != '[':
		c.out = append(c.out, c.take()...)
	case v.Kind() == reflect.Pointer:
		c.value(p.elem, v.Elem())
	default:
		c.out, c.in = append(c.out, c.in[0]), c.in[1:]
		first := len(c.out)
		for i := 0; c.in[0] != '}' && c.in[0] != ']'; i++ {
			c.in = bytes.TrimPrefix(c.in, []byte(","))
			before := len(c.out)
			if before > first {
				c.out = append(c.out, ',')
			}
			if v.Kind() == reflect.Slice || v.Kind() == reflect.Array {
				c.value(p.elem, v.Index(i))
			} else if !c.member(p, v) {
				c.out = c.out[:before]
			}
		}
		c.out, c.in = append(c.out, c.in[0]), c.in[1:]
	}
}

// member copies a name and a value of the struct or map v, and reports whether they are to stay.
func (c *cutter) member(p *zeroPlan, v reflect.Value) (keep bool) {
	name := c.take()
	c.out, c.in = append(append(c.out, name...), ':'), c.in[1:]
	if v.Kind() == reflect.Map {
		c.value(p.elem, mapValue(v, name))
		return true
	}
	var inner reflect.Value
	f, planned := p.fields[string(name)]
	if planned {
		inner, _ = v.FieldByIndexErr(f.index)
	}
	c.value(f.plan, inner)
	return !f.cut || !inner.IsValid() || !inner.IsZero()
}

// mapValue returns the value under a key as it was encoded, or the zero Value.
func mapValue(m reflect.Value, name []byte) reflect.Value {
	one := reflect.New(m.Type())
	if json.Unmarshal([]byte("{"+string(name)+":null}"), one.Interface()) != nil {
		return reflect.Value{}
	}
	return m.MapIndex(one.Elem().MapKeys()[0])
}

// take consumes one name or value.
func (c *cutter) take() []byte {
	end, depth, quoted := 0, 0, false
	for ; end < len(c.in); end++ {
		b := c.in[end]
		if !quoted && depth == 0 && (b == ',' || b == ':' || b == '}' || b == ']') {
			break
		}
		switch {
		case b == '"':
			quoted = !quoted
		case b == '\\':
			end++
		case quoted:
		case b == '{' || b == '[':
			depth++
		case b == '}' || b == ']':
			depth--
		}
	}
	taken := c.in[:end]
	c.in = c.in[end:]
	return taken
}
