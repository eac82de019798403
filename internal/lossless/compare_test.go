package lossless

import (
	"container/list"
	"database/sql"
	"database/sql/driver"
	"encoding"
	"encoding/json"
	"math"
	"math/big"
	"net"
	"net/netip"
	"net/url"
	"reflect"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// difference returns the path without the type's name, or "same".
func difference[V any](was, is V) string {
	path := NewComparer(JSONTag).Difference(reflect.ValueOf(&was).Elem(), reflect.ValueOf(&is).Elem())
	if path == "" {
		return "same"
	}
	return strings.TrimPrefix(path, reflect.TypeFor[V]().String())
}

func throughText[V any, P interface {
	*V
	encoding.TextMarshaler
	encoding.TextUnmarshaler
}](t *testing.T, was P) string {
	text, err := was.MarshalText()
	require.NoError(t, err)
	is := P(new(V))
	require.NoError(t, is.UnmarshalText(text))
	return difference(was, is)
}

type (
	// decimal shows its fields, and has many spellings of one number.
	decimal struct{ Units, Scale int64 }
	// price is the same with Equal.
	price struct{ Units, Scale int64 }
	// user is equal to any other of its id.
	user struct {
		ID       int
		Hash     string
		Boss     *user
		recovery string
	}
	day        time.Time
	nullString struct {
		Text  string
		Valid bool
	}
	numeric struct {
		Units, Exp int64
		Valid      bool
	}
	document struct{ body []byte }
	fussy    struct{ n *int }
)

func (d decimal) Cmp(o decimal) int {
	return int(d.Units*int64(math.Pow10(int(o.Scale))) - o.Units*int64(math.Pow10(int(d.Scale))))
}
func (p *price) Equal(o *price) bool            { return decimal(*p).Cmp(decimal(*o)) == 0 }
func (*numeric) Scan(any) error                 { return nil }
func (n numeric) Value() (driver.Value, error)  { return n.Units * int64(math.Pow10(int(n.Exp))), nil }
func (u user) Equal(o user) bool                { return u.ID == o.ID }
func (*nullString) Scan(any) error              { return nil }
func (d document) MarshalJSON() ([]byte, error) { return d.body, nil }
func (f fussy) Equal(o fussy) bool              { return *f.n == *o.n }

var (
	noon  = time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	tokyo = time.FixedZone("JST", 9*3600)
)

func TestDetailsAreNotDifferences(t *testing.T) {
	type lazy struct {
		Name string
		once sync.Once
		slug string
	}
	type private struct {
		Name        string
		Extra       int `json:"-"`
		cachedTitle string
		hits        atomic.Int64
		raw         []byte
	}
	used, counted := &lazy{Name: "a"}, &private{Name: "a", Extra: 1, cachedTitle: "A"}
	used.once.Do(func() { used.slug = "a" })
	counted.hits.Add(1)
	now, nan := time.Now(), math.NaN()
	parsed, err := url.Parse("https://me:pw@example.com/a%20b")
	require.NoError(t, err)

	for name, got := range map[string]string{
		"zone":              difference(noon, noon.In(tokyo)),
		"monotonic clock":   difference(now, now.Round(0)),
		"defined time":      difference(day(noon), day(noon.In(tokyo))),
		"times as keys":     difference(map[time.Time]int{noon: 1, now: 2}, map[time.Time]int{noon.In(tokyo): 1, now.UTC(): 2}),
		"pointers as keys":  difference(map[*int]int{new(1): 1, new(1): 2}, map[*int]int{new(1): 2, new(1): 1}),
		"NaN":               difference(map[float64]float64{nan: nan}, map[float64]float64{nan: nan}),
		"negative zero":     difference(math.Copysign(0, -1), 0),
		"empty slice":       difference([]int{}, nil),
		"empty map":         difference(nil, map[int]int{}),
		"Cmp":               difference(decimal{150, 2}, decimal{15, 1}),
		"scale of zero":     difference(decimal{0, 2}, decimal{}),
		"Equal":             difference(price{100, 2}, price{1, 0}),
		"raw JSON":          difference(json.RawMessage(`{"a": "<", "b": 1}`), json.RawMessage(`{"b":1,"a":"\u003c"}`)),
		"wrapped raw JSON":  difference(document{[]byte(`[1, 2]`)}, document{[]byte(`[1,2]`)}),
		"null column":       difference(nullString{Text: "left over"}, nullString{}),
		"numeric column":    difference(numeric{1000, 0, true}, numeric{1, 3, true}),
		"sql.NullTime":      difference(sql.NullTime{Time: noon, Valid: true}, sql.NullTime{Time: noon.Local(), Valid: true}),
		"beside a lock":     difference(used, &lazy{Name: "a"}),
		"private state":     difference(counted, &private{Name: "a", raw: []byte("input")}),
		"URL":               difference(&url.URL{Scheme: "https", User: url.UserPassword("me", "pw"), Host: "example.com", Path: "a b"}, parsed),
		"net.IP":            throughText(t, &net.IP{192, 0, 2, 1}),
		"netip.Addr":        throughText(t, new(netip.MustParseAddr("fe80::1%eth0"))),
		"big.Int":           throughText(t, new(big.Int).Lsh(big.NewInt(-3), 200)),
		"big.Rat":           throughText(t, new(big.Rat)),
		"big.Float":         throughText(t, big.NewFloat(0.1)),
		"regexp.Regexp":     throughText(t, regexp.MustCompile(`^(?i)(?P<word>\pL+)|[0-9]{2,}$`)),
		"inside interfaces": difference[any]([]any{noon, map[string]any{"a": nil}}, []any{noon.Local(), map[string]any{"a": nil}}),
	} {
		assert.Equal(t, "same", got, name)
	}
}

func TestADifferenceIsNamedByItsPath(t *testing.T) {
	type line struct{ At time.Time }
	type order struct{ Lines map[string][]line }
	type optional struct {
		value int
		set   bool
	}
	type account struct {
		Name string
		hash string
	}
	third := new(big.Float).SetPrec(200).Quo(big.NewFloat(1), big.NewFloat(3))

	for name, c := range map[string]struct{ want, got string }{
		"nested": {".Lines[key][1].At", difference(
			order{map[string][]line{"secret": {{noon}, {noon}}}}, order{map[string][]line{"secret": {{noon}, {noon.Add(1)}}}})},
		"unexported":           {".hash", difference(account{"a", "h"}, account{"a", ""})},
		"unset becomes set":    {".set", difference(optional{value: 0}, optional{set: true})},
		"Equal by id":          {".Hash", difference(user{ID: 1, Hash: "h"}, user{ID: 1})},
		"Equal by id, private": {".recovery", difference(user{ID: 1, recovery: "h"}, user{ID: 1})},
		"another number":       {".Units", difference(decimal{151, 2}, decimal{15, 1})},
		"Equal panics":         {".n", difference(fussy{new(1)}, fussy{})},
		"nil is not null":      {"", difference(nil, json.RawMessage("null"))},
		"rounded raw JSON":     {"", difference(json.RawMessage("9007199254740993"), json.RawMessage("9007199254740992"))},
		"text is not JSON":     {"", difference("[1, 2]", "[1,2]")},
		"pointer to zero":      {"", difference(new(0), nil)},
		"pointer to nil":       {"", difference(new([]int), nil)},
		"type in an interface": {"[0]", difference([]any{1}, []any{1.0})},
		"key":                  {"'s keys", difference(map[string]int{"A": 1}, map[string]int{"a": 1})},
		"under a time":         {"[key]", difference(map[time.Time]int{noon: 1}, map[time.Time]int{noon.In(tokyo): 2})},
		"length":               {"", difference([]int{1}, []int{1, 2})},
		"bytes":                {"", difference([2]byte{1, 2}, [2]byte{1, 3})},
		"another column":       {".Units", difference(numeric{1001, 0, true}, numeric{1, 3, true})},
		"valid column":         {".Text", difference(nullString{"a", true}, nullString{"", true})},
		"lost precision":       {"", throughText(t, third)},
		"POSIX matching":       {".longest", throughText(t, regexp.MustCompilePOSIX(`a|ab`))},
	} {
		assert.Equal(t, c.want, c.got, name)
	}
}

func TestCyclesAndLongChainsEnd(t *testing.T) {
	ring := func(last int) *list.List {
		l := list.New()
		for i := range 1000 {
			l.PushBack(i)
		}
		l.PushBack(last)
		return l
	}
	assert.Equal(t, "same", difference(ring(1), ring(1)))
	path := difference(ring(1), ring(2))
	assert.NotEqual(t, "same", path)
	assert.Less(t, len(path), 2*maxPath)

	chain := func(hash string) *user {
		u := &user{Hash: hash}
		for range 200 {
			u = &user{Boss: u}
		}
		return u
	}
	assert.Contains(t, difference(chain("h"), chain("")), ".Boss.Boss")
}

func TestOnlyTypesThatCannotChangeArePlain(t *testing.T) {
	type base struct{ ID int }
	type tree struct{ Children []tree }
	c := NewComparer(JSONTag)
	assert.True(t, c.Plain(reflect.TypeFor[[]*struct {
		base
		Name   string `json:"name,omitempty"`
		Price  *float64
		Counts map[int][]byte
		Other  base
		At     time.Time `json:"-"`
	}]()))
	for _, v := range []any{
		noon, json.RawMessage{}, json.Number(""), tree{}, []any{}, new([]int), map[float64]int{}, net.IP{},
		struct{ n int }{1}, struct{ *sql.NullBool }{}, struct {
			N *int `json:",omitempty"`
		}{},
	} {
		assert.False(t, c.Plain(reflect.TypeOf(v)), "%T", v)
	}
}
