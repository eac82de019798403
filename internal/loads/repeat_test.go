package loads_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/internal/loads"
)

func TestOnlyAReadOfAllOfACallsKeysRepeatsIt(t *testing.T) {
	outer := loads.NewCall(nil, new(loads.Group), []int{1, 2})
	inner := loads.NewCall(outer, new(loads.Group), []int{3})
	assert.Empty(t, inner.Repeated(func(key int) bool { return key == 1 }))
	assert.Equal(t, []int{1, 2}, inner.Repeated(func(key int) bool { return key < 3 }))
	assert.Equal(t, []int{3}, inner.Repeated(func(key int) bool { return key > 1 }))
}
