package read

import (
	"time"

	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/tiered/internal/engine/values"
	"github.com/tiercache/tiercache/versioning"
)

// A candidate is a row that Redis found valid, but not under all of the tags
// that this node gives it.
//
// It is used only if the added tags have never been invalidated. That they were
// not since its load would be too little: whoever stored it did not look for their
// marks, their replica lag, or a write to them during an Update.
type candidate struct {
	row    values.Row
	added  []string
	at     versioning.Position // where Redis found it valid
	ttl    time.Duration
	sentAt versioning.Instant
}

// query asks whether the candidate may be used. The answer is Same if so, and
// is never a value.
func (c *candidate) query(k remote.Key) remote.Query {
	return remote.Query{Key: k, Version: c.row.Version, AsOf: versioning.Position{Epoch: c.at.Epoch}, Tags: c.added, Young: true}
}
