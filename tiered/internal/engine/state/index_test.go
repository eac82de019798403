package state

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/versioning"
)

func TestNamesWithOneHashAreNotTakenForEachOther(t *testing.T) {
	s, err := New(Config{MaxEntries: 10, HashesNames: true, Bound: time.Hour, Partitions: 1})
	require.NoError(t, err)
	defer s.Close()
	s.index.hash = func(string) uint64 { return 7 }
	held := s.NewEntry(Contents{Key: Key{Name: "held"}, ExpiresAt: time.Hour}, versioning.Stamp{AsOf: Standalone}, time.Hour, 0)
	s.index.set(held)

	assert.Same(t, held, s.HitByHash("held", 7, true))
	assert.Same(t, held, s.index.peekName("held"))
	assert.Nil(t, s.HitByHash("other", 7, true))
	assert.Nil(t, s.index.peek(&Key{Name: "other"}))
}
