package snapshot

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func writeError[K comparable, V any](key K, value V) error {
	_, err := Write(io.Discard, Origin{}, slices.Values([]Record[K, V]{{Key: key, Value: value}}))
	return err
}

func TestAStructWhoseFieldsChangedIsRefused(t *testing.T) {
	var saved []byte
	{
		type product struct{ Name, Price string }
		saved = written(t, Record[int, []*product]{})
	}
	type product struct{ Name, Cost string }
	_, _, err := Read[int, []*product](bytes.NewReader(saved))
	require.ErrorContains(t, err, "have changed")
}

func TestValuesThatGobWouldAlterAreRefused(t *testing.T) {
	type account struct {
		Name    string
		balance int
	}
	type ring struct{ Next *ring }
	loop := &ring{}
	loop.Next = loop

	require.ErrorContains(t, writeError(1, map[int][]*account{1: {{Name: "a", balance: 5}}}), "field balance")
	require.ErrorContains(t, writeError(1, loop), "contains itself")
	require.ErrorContains(t, writeError(new(1), 1), "addresses")
	require.ErrorContains(t, writeError(1, struct{ F func() }{func() {}}), "cannot be saved")
	require.NoError(t, writeError(1, struct{ At time.Time }{time.Now()}))
}

func TestARecordWhosePointerWouldBecomeNilIsLeftOut(t *testing.T) {
	type offer struct{ Discount *int }
	records := []Record[int, *offer]{{Value: &offer{new(5)}}, {Value: &offer{}}, {}, {Value: &offer{new(0)}}}
	_, got, err := Read[int, *offer](bytes.NewReader(written(t, records...)))
	require.NoError(t, err)
	require.Equal(t, records[:3], got)
}
