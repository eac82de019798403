package snapshot

import (
	"bytes"
	"io"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// login leaves its hash out of its encoding.
type login struct{ Name, Hash string }

func (l login) MarshalBinary() ([]byte, error)     { return []byte(l.Name), nil }
func (l *login) UnmarshalBinary(data []byte) error { l.Name = string(data); return nil }

func TestWhatATypesOwnEncodingLosesIsRefused(t *testing.T) {
	records := make([]Record[int, []login], 1000)
	records[999].Value = []login{{Name: "a"}, {Name: "b", Hash: "s3cret"}}
	_, err := Write(io.Discard, Origin{}, slices.Values(records))
	require.ErrorContains(t, err, "login[1].Hash changes")
	require.NotContains(t, err.Error(), "s3cret")

	require.ErrorContains(t, writeError(login{"a", "h"}, 1), "login.Hash changes", "it would be restored under another key")
	require.NoError(t, writeError(login{Name: "a"}, login{Name: "b"}))
}

func TestValuesThatKeepTheirMeaningAreSaved(t *testing.T) {
	type row struct {
		Born, Seen time.Time
		Total      *big.Int
		Tags       []string
		Extra      any
	}
	born := time.Date(1900, 1, 1, 0, 0, 0, 0, time.FixedZone("LMT", 8*3600+5*60+43))
	saved := written(t, Record[int, row]{Value: row{born, time.Now(), big.NewInt(5), []string{}, 1}})
	_, got, err := Read[int, row](bytes.NewReader(saved))
	require.NoError(t, err)
	require.True(t, born.Equal(got[0].Value.Born))
}
