package remote

import (
	"encoding/json"
	"math/big"
	"net/netip"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type (
	base struct{ ID int }
	tree struct{ Children []*tree }

	// stamped would be encoded as its time alone.
	stamped struct {
		time.Time
		Name string
	}
	// selfMade has methods of its own in place of those of its time.
	selfMade struct {
		time.Time
		Name string
	}
	oneWay struct{ n int }
)

func (s selfMade) MarshalJSON() ([]byte, error)     { return json.Marshal(s.Name) }
func (s *selfMade) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &s.Name) }
func (o oneWay) MarshalJSON() ([]byte, error)       { return json.Marshal(o.n) }

func TestJSONAcceptsWhatItKeeps(t *testing.T) {
	for _, typ := range []reflect.Type{
		reflect.TypeFor[*tree](), reflect.TypeFor[selfMade](), reflect.TypeFor[struct{ time.Time }](),
		reflect.TypeFor[struct {
			base
			At    time.Time
			Big   *big.Int
			Raw   json.RawMessage
			Hosts map[netip.Addr][]byte
			Mu    sync.Mutex `json:"-"`
		}](),
	} {
		assert.NoError(t, checkJSON(typ), typ)
	}
}

func TestJSONRefusesWhatItWouldLose(t *testing.T) {
	for want, typ := range map[string]reflect.Type{
		"[i].n is unexported":    reflect.TypeFor[[]struct{ A, n int }](),
		".base is unexported":    reflect.TypeFor[struct{ *base }](),
		"[key] is an interface":  reflect.TypeFor[map[string]any](),
		"has keys of type":       reflect.TypeFor[map[base]int](),
		"which JSON cannot hold": reflect.TypeFor[struct{ C chan int }](),
		"from an embedded field": reflect.TypeFor[stamped](),
		"has no UnmarshalJSON":   reflect.TypeFor[oneWay](),
		`are both "ID" in JSON, `: reflect.TypeFor[struct {
			base
			ID string
		}](),
	} {
		assert.ErrorContains(t, checkJSON(typ), want)
	}
}

func TestJSONRefusesToAlterAString(t *testing.T) {
	_, err := JSON[[]string]().Marshal([]string{"\ufffd", `\ufffd`, "<\n>"})
	require.NoError(t, err)
	_, err = JSON[[]string]().Marshal([]string{`\`, "\xff"})
	require.ErrorContains(t, err, "UTF-8")
}
