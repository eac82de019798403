package tiered_test

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"log/slog"
	"math/big"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredcbor"
)

// shanghai1900 has an offset of 8:05:43, and RFC 3339 has no place for the seconds.
var shanghai1900 = time.Date(1900, 1, 1, 0, 0, 0, 0, time.FixedZone("LMT", 8*3600+5*60+43))

// A member hides its hash from API clients, and so from Redis.
type member struct{ Name, Hash string }

func (m member) MarshalJSON() ([]byte, error) { return json.Marshal(struct{ Name string }{m.Name}) }

// A ticket writes its number as a string, and cannot read that.
type ticket struct {
	Name   string
	Number int
}

func (k ticket) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct{ Name, Number string }{k.Name, strconv.Itoa(k.Number)})
}

// A badge's text is its name alone.
type badge struct{ name, pin string }

func (b badge) MarshalText() ([]byte, error)     { return []byte(b.name), nil }
func (b *badge) UnmarshalText(text []byte) error { b.name = string(text); return nil }

type viaGob[V any] struct{}

func (viaGob[V]) Name() string { return "gob" }

func (viaGob[V]) Marshal(v V) ([]byte, error) {
	var b bytes.Buffer
	err := gob.NewEncoder(&b).Encode(v)
	return b.Bytes(), err
}

func (viaGob[V]) Unmarshal(data []byte) (v V, err error) {
	defer clear(data) // a codec may change its input
	err = gob.NewDecoder(bytes.NewReader(data)).Decode(&v)
	return v, err
}

type undecodable struct{ tiered.Codec[string] }

func (undecodable) Unmarshal(data []byte) (string, error) {
	return "", errors.New("bad: " + string(data))
}

// An encodingSite is two nodes that load by one function, and their log.
type encodingSite[V any] struct {
	first, second *tiered.Cache[int, V]

	mu  sync.Mutex
	log strings.Builder
}

func (s *encodingSite[V]) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.Write(p)
}

func (s *encodingSite[V]) logged() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.String()
}

func newEncodingSite[V any](t *testing.T, codec tiered.Codec[V], row func(int) V) *encodingSite[V] {
	redis, s := newSite(t), new(encodingSite[V])
	o := tiered.Options[int, V]{
		Redis: redis.client(t), MaxStaleness: 10 * time.Minute, MaxBytes: 1 << 24, Logger: slog.New(slog.NewTextHandler(s, nil)),
		Values: tiered.ValueOptions[int, V]{Codec: codec},
		Remote: tiered.RemoteOptions{WriteBudget: patience},
		Load:   func(_ context.Context, id int) (V, error) { return row(id), nil },
		LoadMany: func(_ context.Context, ids []int) (map[int]V, error) {
			rows := map[int]V{}
			for _, id := range ids {
				rows[id] = row(id)
			}
			return rows, nil
		},
	}
	s.first, s.second = open(t, o), open(t, o)
	return s
}

// enterEveryWay gives the first node the keys 1 to 4, each by another call.
func (s *encodingSite[V]) enterEveryWay(t *testing.T, v V) {
	ctx := t.Context()
	one, err := s.first.Get(ctx, 1)
	require.NoError(t, err)
	many, err := s.first.GetMany(ctx, []int{2})
	require.NoError(t, err)
	require.NoError(t, s.first.Set(ctx, 3, v))
	updated, err := s.first.Update(ctx, 4, func(context.Context) (V, error) { return v, nil })
	require.NoError(t, err)
	require.Equal(t, []V{v, v, v}, []V{one, many[2], updated})
}

// refused tests that v stays out of Redis, that the log names field, and that every node has v all the same.
func refused[V any](codec tiered.Codec[V], v V, field string) func(*testing.T) {
	return func(t *testing.T) {
		s := newEncodingSite(t, codec, func(int) V { return v })
		s.enterEveryWay(t, v)
		assert.EqualValues(t, 4, s.first.Stats().Uncacheable)
		for id := 1; id <= 4; id++ {
			got, err := s.second.Lookup(t.Context(), id)
			require.NoError(t, err)
			assert.Equal(t, v, got.Value)
			assert.Equal(t, tiered.SourceDatabase, got.Source)
		}
		assert.Contains(t, s.logged(), field)
		assert.NotContains(t, s.logged(), "s3cret")
	}
}

func TestAValueThatWouldChangeIsReturnedButNotStored(t *testing.T) {
	type dated struct{ Born time.Time }
	type listed struct{ List *[]int }
	type badged struct{ Badge badge }
	type private struct {
		Name string
		hash string
	}
	type offer struct{ Discount *int }
	for name, test := range map[string]func(*testing.T){
		"JSON, hidden hash":      refused(nil, member{"a", "s3cret"}, "member.Hash"),
		"JSON, one way":          refused(nil, ticket{"s3cret", 7}, "ticket.Number cannot be decoded"),
		"JSON, odd offset":       refused(nil, dated{shanghai1900}, "dated.Born"),
		"JSON, time as key":      refused(nil, map[time.Time]int{shanghai1900: 1}, "'s keys"),
		"JSON, lossy text":       refused(nil, badged{badge{"a", "s3cret"}}, "badged.Badge.pin"),
		"JSON, nil raw element":  refused(nil, []json.RawMessage{[]byte("1"), nil}, "RawMessage[1]"),
		"JSON, pointer to nil":   refused(nil, listed{new([]int)}, "listed.List"),
		"CBOR, odd offset":       refused(tieredcbor.Codec[dated](), dated{shanghai1900}, "dated.Born"),
		"CBOR, lossy text":       refused(tieredcbor.Codec[badged](), badged{badge{"a", "s3cret"}}, "badged.Badge.pin"),
		"CBOR, pointer to nil":   refused(tieredcbor.Codec[listed](), listed{new([]int)}, "listed.List"),
		"own, unexported field":  refused(viaGob[private]{}, private{"a", "s3cret"}, "private.hash"),
		"own, pointer to zero":   refused(viaGob[offer]{}, offer{new(0)}, "offer.Discount"),
		"own, Unmarshal refuses": refused(undecodable{tiered.Raw[string]()}, "s3cret", "string cannot be decoded"),
	} {
		t.Run(name, test)
	}
}

// shared tests that v goes through Redis, and comes out as want.
func shared[V any](codec tiered.Codec[V], v, want V) func(*testing.T) {
	return func(t *testing.T) {
		s := newEncodingSite(t, codec, func(int) V { return v })
		s.enterEveryWay(t, v)
		require.Zero(t, s.first.Stats().Uncacheable, s.logged())
		for id := 1; id <= 4; id++ {
			got, err := s.second.Lookup(t.Context(), id)
			require.NoError(t, err)
			assert.Equal(t, want, got.Value)
			assert.Equal(t, tiered.SourceRedis, got.Source)
		}
	}
}

func TestAValueThatKeepsItsMeaningIsShared(t *testing.T) {
	type raws struct{ Nil, Null, Spaced json.RawMessage }
	type details struct {
		At    time.Time
		IP    net.IP
		Total *big.Int
		Tags  []string `json:",omitempty"`
		Seen  int      `json:"-"`
	}
	type notes struct {
		Name string
		note string `gob:"-"`
	}
	at := time.Date(2026, 1, 2, 3, 4, 5, 6, time.FixedZone("JST", 9*3600))
	unnamed, err := time.Parse(time.RFC3339Nano, at.Format(time.RFC3339Nano))
	require.NoError(t, err)
	full := details{at, net.IP{192, 0, 2, 1}, big.NewInt(7), []string{}, 1}
	bare := details{unnamed, net.IPv4(192, 0, 2, 1), big.NewInt(7), nil, 0}
	raw := raws{nil, []byte("null"), []byte(`{"a": 1}`)}
	for name, test := range map[string]func(*testing.T){
		"JSON, raw":     shared(nil, raw, raws{nil, []byte("null"), []byte(`{"a":1}`)}),
		"JSON, details": shared(nil, full, bare),
		"JSON, no hash": shared(nil, member{Name: "a"}, member{Name: "a"}),
		"CBOR, raw":     shared(tieredcbor.Codec[raws](), raw, raw),
		"CBOR, details": shared(tieredcbor.Codec[details](), full, bare),
		"Raw":           shared(tiered.Raw[[]byte](), []byte("\xff"), []byte("\xff")),
		"own":           shared(viaGob[notes]{}, notes{"a", "b"}, notes{Name: "a"}),
	} {
		t.Run(name, test)
	}
}

func TestOneOddValueAmongManyIsCaught(t *testing.T) {
	const odd = 250 // past the first values, and not in the sample
	s := newEncodingSite(t, nil, func(id int) time.Time {
		if id == odd {
			return shanghai1900
		}
		return time.Unix(int64(id), 0)
	})
	ids := make([]int, odd+1)
	for i := range ids {
		ids[i] = i
	}
	require.NoError(t, s.first.Warm(t.Context(), ids))
	assert.EqualValues(t, 1, s.first.Stats().Uncacheable)

	got, err := s.second.GetMany(t.Context(), ids)
	require.NoError(t, err)
	assert.True(t, shanghai1900.Equal(got[odd]))
	assert.EqualValues(t, 1, s.second.Stats().LoadedKeys, "the others were stored")
}

func TestARefusedValueIsStillKeptLocallyForOneBound(t *testing.T) {
	s := newEncodingSite(t, nil, func(int) member { return member{"a", "s3cret"} })
	for range 3 {
		_, err := s.first.Get(t.Context(), 1)
		require.NoError(t, err)
	}
	assert.EqualValues(t, 1, s.first.Stats().Loads)
}

func TestWithoutRedisNoValueIsRefused(t *testing.T) {
	c := open(t, tiered.Options[int, member]{MaxBytes: 1 << 20, Load: func(context.Context, int) (member, error) {
		return member{"a", "s3cret"}, nil
	}})
	_, err := c.Get(t.Context(), 1)
	require.NoError(t, err)
	assert.Zero(t, c.Stats().Uncacheable)
}
