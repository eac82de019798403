package identity

import (
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestOnlyValuesThatShareMemoryAreTheSame(t *testing.T) {
	type handle struct {
		name string
		to   any
	}
	p, m, s, c, now := new(1), map[int]int{}, []int{1, 2}, make(chan int), time.Now()
	for _, v := range []any{p, m, s, c, handle{"a", p}, [2]*int{nil, p}} {
		assert.True(t, Possible(reflect.TypeOf(v)) && Same(reflect.ValueOf(v), reflect.ValueOf(v)), "%T", v)
	}
	for _, pair := range [][2]any{
		{1, 1}, {"a", "a"}, {nil, nil}, {p, nil}, {p, m}, {p, new(1)}, {s, s[:1]}, {now, now},
		{(*int)(nil), (*int)(nil)}, {[]int{}, []int{}}, {new(struct{}), new(struct{})},
		{handle{"a", p}, handle{"b", p}}, {handle{"a", 1}, handle{"a", 1}}, {t.Name, t.Name},
	} {
		assert.False(t, Same(reflect.ValueOf(pair[0]), reflect.ValueOf(pair[1])), "%v", pair)
	}
	assert.False(t, Possible(reflect.TypeFor[[2]struct{ name string }]()))
}
