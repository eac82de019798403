package tieredproto_test

import (
	"context"
	"math"
	"reflect"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/apipb"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/sourcecontextpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredcbor"
	"github.com/tiercache/tiercache/tiered/tieredproto"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

func optionsFor[M proto.Message](m M) tiered.Options[int, M] {
	return tiered.Options[int, M]{
		Name: "test", Load: func(context.Context, int) (M, error) { return m, nil },
		Values: tiered.ValueOptions[int, M]{Codec: tieredproto.Codec[M](), Clone: tieredproto.Clone[M]},
	}
}

// secondRead reads a message on two nodes, and returns where the second found it.
func secondRead[M proto.Message](t *testing.T, m M) (source tiered.Source) {
	t.Helper()
	for _, node := range tieredtest.New(t, 2, optionsFor(m)).Nodes {
		r, err := node.Lookup(t.Context(), 1)
		require.NoError(t, err)
		require.True(t, proto.Equal(m, r.Value), "%v came back as %v", m, r.Value)
		source = r.Source
	}
	return source
}

func withUnknown[M proto.Message](m M, number protowire.Number) M {
	m.ProtoReflect().SetUnknown(protowire.AppendString(protowire.AppendTag(nil, number, protowire.BytesType), "text"))
	return m
}

func TestMessagesCrossRedisUnchanged(t *testing.T) {
	nested, err := structpb.NewValue(map[string]any{"a": []any{1, "two", false, nil}, "b": map[string]any{}})
	require.NoError(t, err)
	for name, source := range map[string]tiered.Source{
		"nil":              secondRead(t, (*apipb.Api)(nil)),
		"empty":            secondRead(t, &apipb.Api{}),
		"nil in a list":    secondRead(t, &apipb.Api{Methods: []*apipb.Method{nil, {Name: "Get"}}}),
		"unknown field":    secondRead(t, withUnknown(&apipb.Api{Name: "shop"}, 99)),
		"oneofs and maps":  secondRead(t, nested),
		"zero in a oneof":  secondRead(t, structpb.NewBoolValue(false)),
		"nil in a oneof":   secondRead(t, structpb.NewStructValue(nil)),
		"NaN":              secondRead(t, structpb.NewNumberValue(math.NaN())),
		"required missing": secondRead(t, &descriptorpb.UninterpretedOption_NamePart{}),
	} {
		assert.Equal(t, tiered.SourceRedis, source, name)
	}
}

func TestMessageThatWouldChangeStaysOutOfRedis(t *testing.T) {
	assert.Equal(t, tiered.SourceDatabase, secondRead(t, &apipb.Api{Name: "\xff"}), "a string that is not UTF-8")
	assert.Equal(t, tiered.SourceDatabase, secondRead(t, withUnknown(&apipb.Api{}, 1)), "an unknown field that is known")
}

func TestDifferenceNamesTheField(t *testing.T) {
	judge := tieredproto.Codec[*apipb.Api]().(interface {
		Difference(was, is reflect.Value) string
	})
	in := func(file string) *apipb.Api {
		return &apipb.Api{SourceContext: &sourcecontextpb.SourceContext{FileName: file}}
	}
	for path, other := range map[string]*apipb.Api{
		"":                                   in("a"),
		"google.protobuf.Api":                withUnknown(in("a"), 99),
		"google.protobuf.Api.source_context": nil,
		"google.protobuf.Api.source_context.file_name": in("b"),
	} {
		assert.Equal(t, path, judge.Difference(reflect.ValueOf(in("a")), reflect.ValueOf(other)))
	}
}

func TestStoredFormatDoesNotChange(t *testing.T) {
	codec := tieredproto.Codec[*apipb.Api]()
	assert.Equal(t, "proto-1", codec.Name())
	for stored, m := range map[string]*apipb.Api{"\x00": nil, "": {}, "\x0a\x04shop": {Name: "shop"}} {
		data, err := codec.Marshal(m)
		require.NoError(t, err)
		assert.Equal(t, stored, string(data))
	}
	_, err := codec.Unmarshal([]byte("\x0a\x04sh"))
	assert.Error(t, err)
}

func sourceOn[M proto.Message](t *testing.T, server *tieredtest.Redis, m M) tiered.Source {
	o := optionsFor(m)
	o.Redis = server.Client()
	c, err := tiered.New(o)
	require.NoError(t, err)
	r, err := c.Lookup(t.Context(), 1)
	require.NoError(t, err)
	return r.Source
}

// The two Go structs have the same fields and tags.
func TestDeployWithAnotherMessageLoadsItsOwnValues(t *testing.T) {
	server := tieredtest.NewRedis(t)
	assert.Equal(t, tiered.SourceDatabase, sourceOn(t, server, &timestamppb.Timestamp{Seconds: 1}))
	assert.Equal(t, tiered.SourceDatabase, sourceOn(t, server, &durationpb.Duration{Seconds: 2}))
	assert.Equal(t, tiered.SourceRedis, sourceOn(t, server, &timestamppb.Timestamp{Seconds: 1}))
}

func TestAuditComparesMessagesByMeaning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var loads atomic.Int64
		var changed atomic.Bool
		o := optionsFor(&apipb.Api{})
		o.Values.Clone, o.Consistency.AuditRate = nil, 1
		o.Load = func(context.Context, int) (*apipb.Api, error) {
			m := &apipb.Api{Name: "shop"}
			if loads.Add(1) == 1 {
				proto.Size(m) // which fills private fields
			} else if changed.Load() {
				withUnknown(m, 99)
			}
			return m, nil
		}
		c, err := tiered.New(o)
		require.NoError(t, err)
		defer c.Close()
		mismatches := func() uint64 {
			for range 2 {
				_, err := c.Get(t.Context(), 1)
				require.NoError(t, err)
			}
			time.Sleep(time.Minute)
			return c.Stats().AuditMismatches
		}
		assert.Zero(t, mismatches())
		changed.Store(true)
		assert.EqualValues(t, 1, mismatches())
	})
}

func refusalOf[V any](t *testing.T, codec tiered.Codec[V]) error {
	_, err := tiered.New(tiered.Options[int, V]{
		Name: "test", Redis: tieredtest.NewRedis(t).Client(), Values: tiered.ValueOptions[int, V]{Codec: codec},
		Load: func(context.Context, int) (v V, _ error) { return v, nil },
	})
	return err
}

func TestOtherCodecsPointHere(t *testing.T) {
	type page struct{ Methods []*apipb.Method }
	type embeds struct{ *apipb.Api }
	for path, err := range map[string]error{
		"*apipb.Api":       refusalOf[*apipb.Api](t, nil),
		"page.Methods[i]":  refusalOf[page](t, nil),
		"embeds.Api":       refusalOf[embeds](t, nil),
		"*apipb.Method":    refusalOf(t, tieredcbor.Codec[*apipb.Method]()),
		"[key].Methods[i]": refusalOf(t, tieredcbor.Codec[map[string]page]()),
	} {
		assert.ErrorContains(t, err, path+" is a Protocol Buffers message")
		assert.ErrorContains(t, err, "github.com/tiercache/tiercache/tiered/tieredproto")
	}
}

func TestTypeThatIsNoGeneratedMessageIsRefused(t *testing.T) {
	type embeds struct {
		*apipb.Api
		Extra int
	}
	for _, err := range []error{
		refusalOf(t, tieredproto.Codec[proto.Message]()),
		refusalOf(t, tieredproto.Codec[*dynamicpb.Message]()),
		refusalOf(t, tieredproto.Codec[embeds]()),
		refusalOf(t, tieredproto.Codec[*embeds]()),
	} {
		assert.ErrorContains(t, err, "is not a pointer to a generated message")
	}
}
