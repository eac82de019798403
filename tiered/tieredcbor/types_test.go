package tieredcbor_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type oneWay int

func (oneWay) MarshalText() ([]byte, error) { return nil, nil }

type onlyJSON struct{ cents int }

func (o onlyJSON) MarshalJSON() ([]byte, error) { return []byte{byte('0' + o.cents)}, nil }
func (*onlyJSON) UnmarshalJSON([]byte) error    { return nil }

func TestTypesThatWouldLoseDataAreRefused(t *testing.T) {
	type stamped struct {
		time.Time
		Note string
	}
	type twins struct {
		A int `cbor:"x"`
		B int `json:"x"`
	}
	type shadowed struct {
		Base
		ID string
	}
	for cause, err := range map[string]error{
		"[i].cents is unexported":          check[[]onlyJSON](),
		"key.cents is unexported":          check[map[onlyJSON]int](),
		"[key] is an interface":            check[map[string]any](),
		"has keys of type *int":            check[map[*int]int](),
		"of type uintptr":                  check[struct{ P uintptr }](),
		"of type func()":                   check[struct{ F func() }](),
		"but not encoding.TextUnmarshaler": check[*oneWay](),
		"takes MarshalBinary from":         check[stamped](),
		`are both "x" in CBOR`:             check[twins](),
		`are both "ID" in CBOR`:            check[shadowed](),
	} {
		require.ErrorContains(t, err, cause)
	}
}

func TestFieldsTaggedToBeLeftOutAreAccepted(t *testing.T) {
	type child struct {
		Name   string
		Parent *child `cbor:"-"`
		Extra  any    `json:"-"`
		Secret string `json:"-" cbor:"secret"`
	}
	c := &child{Name: "a", Extra: 1, Secret: "b"}
	c.Parent = c
	require.Equal(t, &child{Name: "a", Secret: "b"}, again(t, c))
}
