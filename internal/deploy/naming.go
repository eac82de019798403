package deploy

import (
	"fmt"
	"hash/crc32"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
)

const (
	// probes is how many made-up keys a fingerprint is taken from. The first half
	// hold only small numbers, since a field may be an index into a short table.
	probes = 32

	// maxDepth ends the filling of a key type that refers to itself.
	maxDepth = 4
)

// Naming returns a fingerprint of how keys of a type get their names, from the
// names of some made-up keys. keyFunc is a func(K) string, which is nil for
// strings and integers that name themselves.
func Naming(keyType reflect.Type, keyFunc any) uint32 {
	sum := crc32.NewIEEE()
	for n := range probes {
		// A name that varies, as one with an address in it does, would make the
		// nodes of one deploy differ.
		if name := nameOfProbe(keyType, keyFunc, n); name == nameOfProbe(keyType, keyFunc, n) {
			fmt.Fprintf(sum, "%d%q", n, name)
		}
	}
	return sum.Sum32()
}

// nameOfProbe returns the name of the nth made-up key, which is empty if keyFunc panics.
func nameOfProbe(keyType reflect.Type, keyFunc any, n int) (name string) {
	key := reflect.New(keyType).Elem()
	probe{n, packageOf(keyType)}.fill(key, "", 0)
	switch fn := reflect.ValueOf(keyFunc); {
	case fn.IsValid() && !fn.IsNil():
		_ = loads.Guard("Key", func() error { name = fn.Call([]reflect.Value{key})[0].String(); return nil })
		return name
	case key.CanInt():
		return strconv.FormatInt(key.Int(), 10)
	case key.CanUint():
		return strconv.FormatUint(key.Uint(), 10)
	}
	return key.String()
}

// packageOf returns the package that declares a type's fields, or those of what it points to.
func packageOf(t reflect.Type) string {
	for depth := 0; depth < maxDepth && (t.Kind() == reflect.Pointer || t.Kind() == reflect.Array); depth++ {
		t = t.Elem()
	}
	if t.Kind() == reflect.Struct {
		for f := range t.Fields() {
			if !f.IsExported() {
				return f.PkgPath
			}
		}
	}
	return t.PkgPath()
}

// A probe makes up one key.
type probe struct {
	n   int
	pkg string // that of the key type
}

// fill sets a part of a key from its path, which is made of field names. So the
// order in which fields are declared does not matter, and their order in the name does.
func (p probe) fill(v reflect.Value, path string, depth int) {
	number := p.number(path)
	switch {
	case v.Type() == reflect.TypeFor[time.Time]():
		at := time.Unix(1_700_000_000+number*86_461, number).In(time.FixedZone("", 19_800))
		v.Set(reflect.ValueOf(at))
	case v.CanInt():
		v.SetInt(number)
	case v.CanUint():
		v.SetUint(uint64(number))
	case v.CanFloat():
		v.SetFloat(float64(number) / 8)
	case v.CanComplex():
		v.SetComplex(complex(float64(number), 1))
	case v.Kind() == reflect.Bool:
		v.SetBool(number%2 == 1)
	case v.Kind() == reflect.String:
		v.SetString(p.text(number))
	case v.Kind() == reflect.Interface && v.NumMethod() == 0:
		v.Set(reflect.ValueOf(p.text(number)))
	case v.Kind() == reflect.Array:
		for i := range v.Len() {
			p.fill(v.Index(i), path+"."+strconv.Itoa(i), depth)
		}
	case v.Kind() == reflect.Pointer && depth < maxDepth:
		v.Set(reflect.New(v.Type().Elem()))
		p.fill(v.Elem(), path, depth+1)
	case v.Kind() == reflect.Struct:
		p.fillFields(v, path, depth)
	}
}

func (p probe) fillFields(v reflect.Value, path string, depth int) {
	for i := range v.NumField() {
		// Another package's private fields have rules that made-up values could break.
		if f := v.Type().Field(i); f.IsExported() || f.PkgPath == p.pkg {
			settable := reflect.NewAt(f.Type, v.Field(i).Addr().UnsafePointer()).Elem()
			p.fill(settable, path+"."+f.Name, depth)
		}
	}
}

// number returns a number that is never negative and fits 32 bits, so that a key
// keeps its fingerprint when its integers are widened.
func (p probe) number(path string) int64 {
	// Multiplying mixes the bits of the CRC, in which a change of path and a change of n would cancel.
	mixed := uint64(crc32.ChecksumIEEE([]byte(path))+uint32(p.n)+1) * 0x9e3779b97f4a7c15
	mixed = (mixed ^ mixed>>29) * 0xbf58476d1ce4e5b9 >> 33
	if p.n < probes/2 {
		return int64(mixed % uint64(2+p.n/2))
	}
	return int64(mixed >> (2 * (p.n - probes/2)))
}

// text returns a string of a sort that functions fold, trim, quote or shorten.
func (p probe) text(number int64) string {
	digits := strconv.FormatInt(number, 10)
	switch p.n % 4 {
	case 0:
		return digits
	case 1:
		return "key" + digits
	case 2:
		return ` Clé:/|,."-_%` + digits + " "
	}
	return strings.Repeat("Long"+digits, 64)
}
