package main

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredcbor"
)

// stored has a node store a value, and returns what get prints of it.
func stored[V any](s site, name string, codec tiered.Codec[V], value V) string {
	o := tiered.Options[string, V]{Name: name, Load: func(context.Context, string) (V, error) { return value, nil }}
	o.Values.Codec, o.Values.CompressAbove = codec, 100
	warm(s, open(s, o), "k")
	return s.ok("get", name, "k")
}

func TestGetDecodesEachCodec(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	type product struct {
		Name  string
		Sizes []int
	}
	kettle, long := product{"Kettle é", []int{1, 2}}, strings.Repeat("ab", 5000)
	for want, got := range map[string]string{
		`json\n.*{"Name":"Kettle é","Sizes":\[1,2\]}\n`:      stored(s, "json", nil, kettle),
		`cbor\n.*{"Name":"Kettle é","Sizes":\[1,2\]}\n`:      stored(s, "cbor", tieredcbor.Codec[product](), kettle),
		`cbor\n.* "hello"\n`:                                 stored(s, "cbor-string", tieredcbor.Codec[string](), "hello"),
		`cbor\n.* -18\n`:                                     stored(s, "cbor-int", tieredcbor.Codec[int64](), -18), // the byte "1"
		`cbor-diagnostic\n.*{1: "a"}\n`:                      stored(s, "cbor-map", tieredcbor.Codec[map[int]string](), map[int]string{1: "a"}),
		`3 bytes of text\n.* "123"\n`:                        stored(s, "raw", tiered.Raw[string](), "123"),
		`0 bytes of text\n.* ""\n`:                           stored(s, "empty", tiered.Raw[string](), ""),
		`binary, shown in hex\n.* 81ff\n`:                    stored(s, "bytes", tiered.Raw[[]byte](), []byte{0x81, 0xff}),
		`10000 bytes of text, stored compressed\n.*abab.*\(`: stored(s, "long", tiered.Raw[string](), long),
	} {
		assert.Regexp(t, `(?s): valid\n.*`+want, got)
	}
	assert.Equal(t, long, holding(s, "long", "k").Values[0].Value)
}

func TestGetShowsTheIDsOfAListThatClearVoidsWithItsCache(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	rows := open(s, tiered.Options[string, string]{Name: "word", Load: func(_ context.Context, id string) (string, error) { return id, nil }})
	list, err := tiered.NewList(rows, tiered.ListOptions[int, string, string]{
		Name: "length", Of: func(word string) int { return len(word) },
		Load: func(context.Context, int) ([]string, error) { return []string{"up", "at"}, nil },
	})
	require.NoError(t, err)
	require.Eventually(t, func() bool {
		_, err := list.Get(t.Context(), 2)
		return err == nil && len(s.keys("word.length:*:value:*")) == 1
	}, time.Minute, 10*time.Millisecond)
	assert.Regexp(t, `(?s): valid\n.*\["up","at"\]`, s.ok("get", "word.length", "2"))
	s.ok("clear", "word")
	assert.Equal(t, admin.Void, holding(s, "word.length", "2").Values[0].State)
}

func holding(s site, name, key string, flags ...string) admin.Holding {
	return decode[struct{ Holdings []admin.Holding }](s, s.ok(append([]string{"get", name, key, "-json"}, flags...)...)).Holdings[0]
}

func TestGetAgreesWithANodeOnWhatIsValid(t *testing.T) {
	t.Parallel()
	s, keys := onSingle(t), []string{"untouched", "written", "tagged", "evicted", "damaged", "*"}
	node := s.node("product", newTable(keys...))
	warm(s, node, append(keys, "missing")...)
	s.ok("invalidate", "product", "written", "-tag", "t")
	s.primaries[0].Do("DEL", "product:{3560}:version:evicted")
	s.primaries[0].Do("APPEND", s.keys("*:value:*:damaged")[0], "x")

	for key, want := range map[string]string{
		"untouched": admin.Valid, "*": admin.Valid, "missing": admin.Valid,
		"written": admin.Void, "tagged": admin.Void, "evicted": admin.Void, "damaged": admin.Damaged,
	} {
		values := holding(s, "product", key).Values
		require.Len(t, values, 1, key)
		assert.Equal(t, want, values[0].State, key)
		assert.Equal(t, key == "missing", values[0].NotFound)
		assert.Equal(t, want == admin.Valid, s.inRedis(node, key), key)
	}
	assert.Equal(t, "product never: no version\nno value in Redis\n", s.ok("get", "product", "never"))

	_, err := node.Update(t.Context(), "untouched", func(context.Context) (string, error) {
		assert.True(t, holding(s, "product", "untouched").Writing)
		return "new", nil
	})
	require.NoError(t, err)
	assert.False(t, holding(s, "product", "untouched").Writing)
}

func TestControlCharactersAreNeverPrinted(t *testing.T) {
	t.Parallel()
	const key, quoted, row = "\x1b[2J\n\xff", `"\x1b[2J\n\xff"`, "\x1b]0;\u009b\u202e\x7f"
	s, db := onSingle(t), newTable()
	db.set(row, key)
	warm(s, s.node("product", db), key)
	warm(s, s.node("product", db, func(o *nodeOptions) { o.Values.Codec = tiered.Raw[string]() }), key)
	s.primaries[0].Do("HSET", "\x1bx:{3560}:counts", 1, 1)

	watches := []*result{s.start("watch", "product"), s.start("watch", "product", "-json")}
	for _, watch := range watches {
		s.eventually("the watch to begin", func() bool { return strings.Contains(watch.stdout.String(), "listening") })
	}
	text, asJSON := s.ok("get", "product", "-quoted", quoted), s.ok("get", "product", "-quoted", quoted, "-json")
	assert.Contains(t, text, quoted)
	assert.Contains(t, asJSON, `"key":{"base64":"G1sySgr/"}`)
	assert.Equal(t, 2, strings.Count(asJSON, `"\u001b]0;\u009b\u202e\u007f"`))
	all := text + asJSON + s.ok("status", "-interval", "10ms") + s.fails("clear", "other\x1b") + s.ok("invalidate", "product", "-quoted", quoted)
	for _, watch := range watches {
		s.eventually("the write", func() bool { return strings.Contains(watch.stdout.String(), "delete") })
		all += watch.stdout.String()
	}
	assert.Regexp(t, `^[ -~\n]*$`, all)
}
