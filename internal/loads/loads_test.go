package loads_test

import (
	"context"
	"errors"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/loads"
)

func TestCallKnowsTheKeysThatWaitForIt(t *testing.T) {
	var caller *loads.Call[int]
	outer := loads.NewCall(caller, new(loads.Group), []int{1, 2})
	inner := loads.NewCall(outer, new(loads.Group), []int{3})
	all := func(int) bool { return true }
	assert.Empty(t, caller.Repeated(all))
	assert.Equal(t, []int{1, 2}, outer.Repeated(all))
	assert.Equal(t, []int{3, 1, 2}, inner.Repeated(all))
	outer.End()
	assert.Equal(t, []int{3}, inner.Repeated(all))
}

func TestWaitThatWouldCloseACycleIsRefused(t *testing.T) {
	var groups [3]loads.Group
	call := func(i int) *loads.Call[int] { return loads.NewCall(nil, &groups[i], []int{i}) }
	assert.False(t, call(0).WaitFor(&groups[0]), "its own group")
	require.True(t, call(0).WaitFor(&groups[1]))
	require.True(t, call(1).WaitFor(&groups[2]))
	assert.False(t, call(2).WaitFor(&groups[0]))
	groups[1].End()
	assert.True(t, call(2).WaitFor(&groups[0]))
}

func TestRunReportsEveryWayInWhichALoaderEnds(t *testing.T) {
	for want, load := range map[string]func() error{
		"failed":                         func() error { return errors.New("failed") },
		"the loader panicked: boom":      func() error { panic("boom") },
		"the loader ended its goroutine": func() error { runtime.Goexit(); return nil },
	} {
		returned, err := loads.Run(t.Context(), t.Context(), "the loader", load)
		assert.True(t, returned)
		assert.EqualError(t, err, want)
	}
}

func TestRunLeavesALoaderThatIgnoresItsContext(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	stuck := func() error { <-t.Context().Done(); return nil }
	for _, contexts := range [][2]context.Context{{ended, t.Context()}, {t.Context(), ended}} {
		returned, err := loads.Run(contexts[0], contexts[1], "the loader", stuck)
		assert.False(t, returned)
		assert.ErrorIs(t, err, context.Canceled)
	}
}

func TestOnlyAReadOfAllOfACallsKeysRepeatsIt(t *testing.T) {
	outer := loads.NewCall(nil, new(loads.Group), []int{1, 2})
	inner := loads.NewCall(outer, new(loads.Group), []int{3})
	assert.Empty(t, inner.Repeated(func(key int) bool { return key == 1 }))
	assert.Equal(t, []int{1, 2}, inner.Repeated(func(key int) bool { return key < 3 }))
	assert.Equal(t, []int{3}, inner.Repeated(func(key int) bool { return key > 1 }))
}
