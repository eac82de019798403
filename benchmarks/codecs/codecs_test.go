package codecs

import (
	"bytes"
	"encoding/gob"
	"encoding/json"
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	shamaton "github.com/shamaton/msgpack/v3"
	ugorji "github.com/ugorji/go/codec"
	vmihailenco "github.com/vmihailenco/msgpack/v5"

	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/tiered/tieredcbor"
)

type library struct {
	name        string
	keepsOffset bool
	marshal     func(any) ([]byte, error)
	unmarshal   func([]byte, any) error
}

func libraries(tb testing.TB) []library {
	cborMode, err := cbor.EncOptions{Time: cbor.TimeRFC3339Nano}.EncMode()
	check(tb, err)
	binc := &ugorji.BincHandle{}
	binc.StructToArray = true
	var packed []byte
	bincEncoder, bincDecoder := ugorji.NewEncoderBytes(&packed, binc), ugorji.NewDecoderBytes(nil, binc)

	return []library{
		{"json", true, json.Marshal, json.Unmarshal},
		{"gob", true, func(v any) ([]byte, error) {
			var b bytes.Buffer
			err := gob.NewEncoder(&b).Encode(v)
			return b.Bytes(), err
		}, func(data []byte, v any) error { return gob.NewDecoder(bytes.NewReader(data)).Decode(v) }},
		{"fxamacker-cbor", true, cborMode.Marshal, cbor.Unmarshal},
		{"ugorji-binc", true, func(v any) ([]byte, error) { // reused, as a pool would allow
			bincEncoder.ResetBytes(&packed)
			err := bincEncoder.Encode(v)
			return bytes.Clone(packed), err
		}, func(data []byte, v any) error {
			bincDecoder.ResetBytes(data)
			return bincDecoder.Decode(v)
		}},
		{"shamaton-msgpack", false, shamaton.MarshalAsArray, shamaton.UnmarshalAsArray},
		{"vmihailenco-msgpack", false, vmihailenco.Marshal, vmihailenco.Unmarshal},
	}
}

func check(tb testing.TB, err error) {
	if err != nil {
		tb.Helper()
		tb.Fatal(err)
	}
}

func TestLibrariesKeepAProductAndSomeItsOffset(t *testing.T) {
	for _, l := range libraries(t) {
		t.Run(l.name, func(t *testing.T) {
			want, got := product.New(1), product.Product{}
			want.UpdatedAt = want.UpdatedAt.In(time.FixedZone("", 3*3600+17*60))
			data, err := l.marshal(&want)
			check(t, err)
			check(t, l.unmarshal(data, &got))
			if kept := got.UpdatedAt.String() == want.UpdatedAt.String(); kept != l.keepsOffset || !got.UpdatedAt.Equal(want.UpdatedAt) {
				t.Errorf("%v came back as %v", want.UpdatedAt, got.UpdatedAt)
			}
			t.Log("keeps the offset:", l.keepsOffset)
			if got.UpdatedAt = want.UpdatedAt; !reflect.DeepEqual(got, want) {
				t.Errorf("%+v came back as %+v", want, got)
			}
		})
	}
}

func BenchmarkProduct(b *testing.B) { run(b, product.New(1e6)) }

func BenchmarkList(b *testing.B) {
	list := make([]product.Product, 100)
	for i := range list {
		list[i] = product.New(int64(1e6 + i))
	}
	run(b, list)
}

func run[V any](b *testing.B, value V) {
	ours := tieredcbor.Codec[V]()
	for _, l := range append(libraries(b), library{
		name:    "tieredcbor",
		marshal: func(v any) ([]byte, error) { return ours.Marshal(*v.(*V)) },
		unmarshal: func(data []byte, v any) (err error) {
			*v.(*V), err = ours.Unmarshal(data)
			return err
		},
	}) {
		data, err := l.marshal(&value)
		check(b, err)
		b.Run(fmt.Sprint("encode/", l.name), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, err := l.marshal(&value)
				check(b, err)
			}
			b.ReportMetric(float64(len(data)), "bytes")
		})
		b.Run(fmt.Sprint("decode/", l.name), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				check(b, l.unmarshal(data, new(V)))
			}
		})
	}
}
