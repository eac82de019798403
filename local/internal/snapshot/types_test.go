package snapshot

import (
	"bytes"
	"encoding/gob"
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

type stamped struct {
	time.Time
	Name string
}

func TestFieldsBesideAnEmbeddedEncoderAreNotLostInSilence(t *testing.T) {
	type wrapped struct{ *stamped }
	event := stamped{time.Unix(1, 0), "sale"}
	require.ErrorContains(t, writeError(1, []stamped{event}), "field Name would be lost")
	require.ErrorContains(t, writeError(1, wrapped{&event}), "field Name would be lost")

	// Version 1 saved such values without a check, so what it holds may be incomplete.
	_, payload, err := readFrames(bytes.NewReader(written(t, Record[int, stamped]{Value: stamped{Time: event.Time}})))
	require.NoError(t, err)
	_, _, err = Read[int, stamped](framed(t, version, payload.Bytes()))
	require.NoError(t, err)
	_, _, err = Read[int, stamped](framed(t, 1, payload.Bytes()))
	require.ErrorIs(t, err, ErrInvalid)
}

func TestATypeInsideAnInterfaceComesBackTheSameOrNotAtAll(t *testing.T) {
	type before struct{ Name, Price string }
	type after struct{ Name, Cost string }
	gob.RegisterName("product-1", before{})
	gob.RegisterName("product-2", after{})
	require.ErrorContains(t, writeError[int, any](1, &before{"tea", "4"}), "would be restored as")

	saved := written(t, Record[int, any]{Value: before{"tea", "4"}})
	_, got, err := Read[int, any](bytes.NewReader(saved))
	require.NoError(t, err)
	require.Equal(t, before{"tea", "4"}, got[0].Value)

	// A later program has the same name for a type with other fields.
	_, payload, err := readFrames(bytes.NewReader(saved))
	require.NoError(t, err)
	_, _, err = Read[int, any](framed(t, version, bytes.ReplaceAll(payload.Bytes(), []byte("product-1"), []byte("product-2"))))
	require.ErrorContains(t, err, "has changed")
}
