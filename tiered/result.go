package tiered

import (
	"strconv"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine/read"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A ReadOption changes one read.
type ReadOption uint8

const (
	// Checked asks Redis for the key's version even if the local tier has a
	// fresh value, and reads the database if Redis does not answer. The read
	// then sees every write that reached Redis before it began.
	Checked ReadOption = ReadOption(read.Checked)

	// CachedOnly never loads. A key in neither tier gets [ErrNotCached].
	CachedOnly ReadOption = ReadOption(read.CachedOnly)
)

// A Source is where a read's answer came from.
type Source uint8

// The sources. The zero Source means that there was no answer.
const (
	SourceLocal    Source = Source(state.SourceLocal)    // the local tier, perhaps after a version check
	SourceRedis    Source = Source(state.SourceRedis)    // Redis, or its Bloom filter
	SourceDatabase Source = Source(state.SourceDatabase) // the loader
	SourceStale    Source = Source(state.SourceStale)    // the last value, under Loader.StaleOnError
	SourceFallback Source = Source(state.SourceFallback) // Loader.Fallback
)

var sourceNames = [...]string{"none", "local", "redis", "database", "stale", "fallback"}

// String returns the source as one word in lower case, such as "redis".
func (s Source) String() string {
	if int(s) >= len(sourceNames) {
		return "source_" + strconv.Itoa(int(s))
	}
	return sourceNames[s]
}

// A Result is a value and its origin.
type Result[V any] struct {
	Value  V
	Source Source
	// Age is the time since the database gave the value, on whichever node.
	Age time.Duration
}
