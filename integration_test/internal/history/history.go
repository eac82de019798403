// Package history checks a record of reads and writes against the cache's promise.
//
// The database gives each key versions 1, 2, 3 and so on, so a read shows
// exactly which writes it saw. Starts are noted before a call and ends after
// it, on one clock. A slow machine can therefore hide a violation, but cannot
// make one up.
package history

import (
	"fmt"
	"math"
	"time"
)

// Time is a reading of the one clock that a history uses.
type Time = time.Duration

// Never is the time of something that did not happen.
const Never Time = math.MaxInt64 / 2

// Missing is the version in a read that found no row.
const Missing = 0

// A Write made one version of a key.
type Write struct {
	Deleted bool
	Node    int

	Began     Time // no read that ended earlier can have seen it
	Committed Time // the database had it by then
	Returned  Time // the call that reported it to the cache had returned by then
	Reached   Time // Redis had been told by then

	// Abandoned marks an Update or a transaction whose process died after the commit. It is
	// bound by the time of the commit, but is not a finished write.
	Abandoned bool
}

// A Read returned one version of a key.
type Read struct {
	Start, End Time
	Version    int32 // or Missing
	Key        uint16
	Node       uint8
	Kind       Kind
}

// Kind says what a read was promised.
type Kind uint8

// The kinds of read.
const (
	Plain   Kind = iota
	Checked      // it asked for a version check
	Stale        // it came with ErrStale
)

// An Interval is a stretch of time.
type Interval struct{ From, To Time }

// A History is all that happened to one cache.
type History struct {
	Bound      time.Duration // MaxStaleness
	ReplicaLag time.Duration
	StaleFor   time.Duration // StaleOnError

	Writes [][]Write // by key; Writes[key][0] made version 1
	Reads  [][]Read  // in any order

	// Outages are the times when no node could rely on Redis.
	Outages []Interval
}

// A Rule is a part of the promise.
type Rule string

// The rules that [History.Check] applies.
const (
	RealValues       Rule = "a read returns what the database held"
	BoundedStaleness Rule = "bounded staleness"
	ReadYourWrites   Rule = "read your writes"
	RedisIsOptional  Rule = "the bound holds without Redis"
	CheckedReads     Rule = "a checked read misses no finished write"
)

// A Violation is a read that broke a rule.
type Violation struct {
	Rule Rule
	Read Read
	Due  Time // when a later version had to be seen
}

func (v Violation) String() string {
	r := v.Read
	return fmt.Sprintf("%s: node %d read version %d of key %d from %v to %v, and a later one was due at %v",
		v.Rule, r.Node, r.Version, r.Key, r.Start, r.End, v.Due)
}
