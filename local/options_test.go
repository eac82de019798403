package local

import (
	"context"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestNewNamesTheBadOption(t *testing.T) {
	type options = Options[int, int]
	load := func(context.Context, int) (int, error) { return 0, nil }
	create := func(int, int) time.Duration { return 1 }
	read := func(int, int, time.Duration) time.Duration { return 1 }
	for want, opts := range map[string]options{
		"MaxEntries is negative":        {MaxEntries: -1},
		"MaxWeight is negative":         {MaxWeight: -1},
		"InitialCapacity is negative":   {InitialCapacity: -1},
		"ExpireAfterWrite is negative":  {ExpireAfterWrite: -1},
		"ExpireAfterAccess is negative": {ExpireAfterAccess: -1},
		"RefreshAfterWrite is negative": {RefreshAfterWrite: -1},
		"LoadTimeout is negative":       {LoadTimeout: -1},
		"Policy is unknown":             {Policy: FIFO + 1},
		"MaxEntries or MaxWeight":       {MaxEntries: 1, MaxWeight: 1, Weigher: weighByValue[int]},
		"MaxWeight needs a Weigher":     {MaxWeight: 1},
		"Weigher needs a MaxWeight":     {Weigher: weighByValue[int]},
		"need Expiry.Create":            {Expiry: Expiry[int, int]{Read: read}},
		"Expiry cannot be combined":     {Expiry: Expiry[int, int]{Create: create}, ExpireAfterWrite: 1},
		"RefreshAfterWrite needs Load":  {RefreshAfterWrite: 1},
		"shorter than ExpireAfterWrite": {RefreshAfterWrite: 2, ExpireAfterWrite: 2, Load: load},
		"WeakKeys needs a pointer":      {WeakKeys: true},
		"WeakValues needs a pointer":    {WeakValues: true},
	} {
		c, err := New(opts)
		require.ErrorContains(t, err, want)
		require.Nil(t, c)
	}
}

func TestExtremeOptionsWork(t *testing.T) {
	for _, opts := range []Options[int, int]{
		{MaxEntries: 1, InitialCapacity: math.MaxInt},
		{MaxEntries: math.MaxInt, InitialCapacity: 1000},
		{MaxWeight: math.MaxInt64, Weigher: func(int, int) int64 { return math.MaxInt64 }},
		{ExpireAfterWrite: Forever - 1, ExpireAfterAccess: Forever},
	} {
		c := newCache(t, opts)
		c.Set(1, 1)
		c.CleanUp()
		requireValue(t, c, 1, 1)
		fill(c, 2, 10)
	}
}
