package remote

import (
	"encoding/hex"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/versioning"
)

// The rule for whether a value is valid is written twice, in fetch.lua and in
// plainread.go. This file holds both to one table, so a change to the rule
// starts with a row here.

// A verdict is what a query must be told.
type verdict int

const (
	invalid       verdict = iota // neither the script nor a plain read says yes
	valid                        // both say yes
	validByScript                // the script says yes; a plain read cannot tell
)

// A situation is what Redis holds for key "k", and what the reader has seen.
type situation struct {
	// The partition, which stands at present.
	cleared, tagged, tagFloor uint64
	tagWrites                 map[string]uint64 // the "tags" set
	versionKey                uint64

	// The stored value, and equally the reader's own copy of it.
	epoch, version, basis uint64
	tags                  []string

	then   []any                 // a command to run once all that is stored
	stamps []stamp               // the reader's
	claims []versioning.Position // the reader's
}

var present = versioning.Position{Epoch: 100, Term: 200, Seq: 9}

// usualSituation is a valid value: written at seq 3 and loaded at seq 5.
func usualSituation() situation {
	return situation{versionKey: 3, epoch: present.Epoch, version: 3, basis: 5, claims: []versioning.Position{present}}
}

// wroteTag makes a write to a tag the partition's last one.
func (s *situation) wroteTag(tag string, seq uint64) {
	if s.tagWrites == nil {
		s.tagWrites = map[string]uint64{}
	}
	s.tagWrites[tag], s.tagged = seq, seq
}

// after returns a change that runs a command on one of the partition's keys.
func after(command, key string, args ...any) func(*situation) {
	return func(s *situation) { s.then = append([]any{command, prefix + key}, args...) }
}

func claiming(claims ...versioning.Position) func(*situation) {
	return func(s *situation) { s.claims = claims }
}

func position(epoch, term, seq uint64) versioning.Position {
	return versioning.Position{Epoch: epoch, Term: term, Seq: seq}
}

var validityCases = []struct {
	name   string
	value  verdict // on a query for the stored value
	copy   verdict // on a query that checks the reader's copy
	change func(*situation)
}{
	{"nothing has happened", valid, valid, func(*situation) {}},

	{"the key was written", invalid, invalid, func(s *situation) { s.versionKey = 7 }},
	{"the version key is behind", invalid, invalid, func(s *situation) { s.versionKey = 2 }},
	{"the version key is missing", invalid, invalid, after("del", "version:k")},
	{"the version key is garbage", invalid, invalid, after("set", "version:k", "junk")},
	{"the value is from an earlier epoch", invalid, invalid, func(s *situation) { s.epoch-- }},
	{"the value is from a later epoch", invalid, invalid, func(s *situation) { s.epoch++ }},

	{"the value is missing", invalid, valid, after("del", "value:s:k")},
	{"the value never expires", invalid, valid, after("persist", "value:s:k")},
	{"the value is garbage", invalid, valid, after("set", "value:s:k", "junk", "keepttl")},
	{"the value is in another format", invalid, valid, after("set", "value:s:k", "2 100 3 5 3600000  vv", "keepttl")},

	{"a Clear came before the load", valid, valid, func(s *situation) { s.cleared = 4 }},
	{"a Clear was the last write that the load saw", valid, valid, func(s *situation) { s.cleared = 5 }},
	{"a Clear came after the load", invalid, invalid, func(s *situation) { s.cleared = 6 }},

	{"no tag was ever written", valid, valid, func(s *situation) { s.tags = []string{"a"} }},
	{"a tag was written, and the value has none", valid, valid, func(s *situation) { s.wroteTag("a", 6) }},
	{"its tag was the last write that the load saw", valid, valid, func(s *situation) {
		s.tags = []string{"a"}
		s.wroteTag("a", 5)
	}},
	{"its tag was written after the load", invalid, invalid, func(s *situation) {
		s.tags = []string{"a"}
		s.wroteTag("a", 6)
	}},
	{"its second tag was written after the load", invalid, invalid, func(s *situation) {
		s.tags = []string{"a", "b"}
		s.wroteTag("b", 6)
	}},
	{"its empty tag was written after the load", invalid, invalid, func(s *situation) {
		s.tags = []string{""}
		s.wroteTag("", 6)
	}},
	{"another tag was written after the load", validByScript, validByScript, func(s *situation) {
		s.tags = []string{"a"}
		s.wroteTag("b", 6)
	}},
	{"its tag was written before the load, and another after", validByScript, validByScript, func(s *situation) {
		s.tags = []string{"a"}
		s.wroteTag("a", 5)
		s.wroteTag("b", 6)
	}},
	{"tags from before the load were trimmed", validByScript, validByScript, func(s *situation) {
		s.tags, s.tagFloor = []string{"a"}, 5
		s.wroteTag("b", 7)
	}},
	{"tags from after the load were trimmed", invalid, invalid, func(s *situation) {
		s.tags, s.tagFloor = []string{"a"}, 6
		s.wroteTag("b", 7)
	}},
	{"the set of written tags is missing", invalid, invalid, func(s *situation) { s.tags, s.tagged = []string{"a"}, 6 }},

	{"the head is missing", validByScript, validByScript, after("del", "head")},
	{"the head is garbage", validByScript, validByScript, after("set", "head", "junk")},
	{"the head has no log", validByScript, validByScript, after("set", "head", "1 100 200 9 0 0 ")},
	{"the head is in another format", validByScript, validByScript, after("set", "head", "2 100 200 9 0 0 ")},

	{"the reader is behind", valid, valid, claiming(position(100, 200, 8))},
	{"the reader has seen nothing", validByScript, validByScript, claiming()},
	{"the reader knows only an earlier epoch", validByScript, validByScript, claiming(position(99, 99, 50))},
	{"the reader saw the last term, which lost nothing", validByScript, validByScript, claiming(present, position(100, 100, 4))},
	{"the reader saw a write that the last term lost", invalid, invalid, claiming(present, position(100, 100, 5))},
	{"the reader saw a write that this term lost", invalid, invalid, claiming(position(100, 200, 10))},
	{"the reader saw an unknown term", invalid, invalid, claiming(position(100, 300, 1))},
	{"the reader saw a later epoch", invalid, invalid, claiming(position(101, 101, 1))},

	{"the reader's stamps are in the log", valid, valid, withStamps(stamp{9, 88}, stamp{7, 66})},
	{"the reader's stamp is only in an older part of the log", validByScript, validByScript, withStamps(stamp{4, 33})},
	{"the reader's stamp is older than the log", validByScript, validByScript, withStamps(stamp{2, 1})},
	{"another write has the seq that the reader saw", invalid, invalid, withStamps(stamp{9, 66})},
	{"another write has an earlier seq that the reader saw", invalid, invalid, withStamps(stamp{9, 88}, stamp{7, 1})},
	{"an older part of the log contradicts the reader", invalid, invalid, withStamps(stamp{4, 1})},
}

// presentLog has the stamps from seq 6 on. Those from 3 on are in a chunk.
const presentLog = "8:88,6:66,"

func withStamps(stamps ...stamp) func(*situation) { return func(s *situation) { s.stamps = stamps } }

// arrange empties Redis, stores a situation, and returns its reader.
func (f fixture) arrange(s situation) *Store {
	ctx := f.Context()
	_, err := f.client.Pipelined(ctx, func(p redis.Pipeliner) error {
		p.FlushAll(ctx)
		p.HSet(ctx, prefix+"partition", "epoch", present.Epoch, "term", present.Term, "seq", present.Seq,
			"last_term", 100, "last_seq", 4, "cleared", s.cleared, "tagged", s.tagged, "tag_floor", s.tagFloor,
			"log", presentLog, "log_epoch", present.Epoch, "log_seq", present.Seq, "log_next", 1, "log:0", "0 3:33,")
		p.Set(ctx, prefix+"head", fmt.Sprintf("1 %d %d %d %d %d %s.", present.Epoch, present.Term, present.Seq, s.cleared, s.tagged, presentLog), 0)
		for tag, seq := range s.tagWrites {
			p.ZAdd(ctx, prefix+"tags", redis.Z{Member: hex.EncodeToString([]byte(tag)), Score: float64(seq)})
		}
		p.Set(ctx, prefix+"version:k", s.versionKey, time.Hour)
		p.Set(ctx, prefix+"value:s:k", fmt.Sprintf("1 %d %d %d 3600000 %s", s.epoch, s.version, s.basis, f.sealed(s.tags...)), time.Hour)
		if s.then != nil {
			p.Do(ctx, s.then...)
		}
		return nil
	})
	require.NoError(f, err)

	reader := storeOn(f.T, f.client, 30*time.Second)
	reader.parts[0].up.Store(true)
	for _, at := range s.claims {
		reader.Saw(0, at)
	}
	reader.parts[0].trail.epoch, reader.parts[0].trail.stamps = present.Epoch, slices.Clone(s.stamps)
	return reader
}

// checkVerdict puts a query to a plain read and then to the script. yes is the
// status that means valid.
func (f fixture) checkVerdict(s situation, q Query, mode Mode, yes Status, want verdict) {
	wantPlain, wantScripted := Missing, Missing
	if want == valid {
		wantPlain = yes
	}
	if want != invalid {
		wantScripted = yes
	}
	reader := f.arrange(s)
	var plain, scripted [1]Answer
	rest := reader.plainRead([]Query{q}, mode, plain[:])
	assert.Equal(f, wantPlain, plain[0].Status, "the plain read")
	assert.Equal(f, want != valid, len(rest) == 1, "whether the plain read leaves the query to the script")
	reader.fetchByScript([]Query{q}, []int{0}, mode, scripted[:])
	assert.Equal(f, wantScripted, scripted[0].Status, "the script")
}

func TestScriptAndPlainReadFollowTheTableOfValidity(t *testing.T) {
	onBothServers(t, func(f fixture) {
		for _, c := range validityCases {
			s, key := usualSituation(), Key{Name: "k"}
			c.change(&s)
			f.Run(c.name+"/value", func(t *testing.T) {
				fixture{t, f.client}.checkVerdict(s, Query{Key: key}, 0, Found, c.value)
			})
			f.Run(c.name+"/copy", func(t *testing.T) {
				q := Query{Key: key, Version: s.version, AsOf: position(s.epoch, present.Term, s.basis), Tags: s.tags}
				fixture{t, f.client}.checkVerdict(s, q, VersionOnly, Same, c.copy)
			})
		}
	})
}

// A plain read knows nothing of MaxAge, so Fetch must leave it to the script.
func TestValueOlderThanMaxAgeIsAMiss(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s := usualSituation()
		after("expire", "value:s:k", 30*60)(&s) // half of its hour has passed
		reader := f.arrange(s)
		for maxAge, want := range map[time.Duration]Status{20 * time.Minute: Missing, 40 * time.Minute: Found} {
			assert.Equal(f, want, reader.Fetch([]Query{{Key: Key{Name: "k"}, Young: true, MaxAge: maxAge}}, 0)[0].Status, maxAge)
		}
	})
}

func TestSettlingServerIsReadByNeither(t *testing.T) {
	onBothServers(t, func(f fixture) {
		reader := f.arrange(usualSituation())
		f.set("partition", "settling", fmt.Sprint(time.Now().UnixMilli()))
		require.True(f, f.beat(reader).Settling)
		assert.ErrorIs(f, reader.Fetch([]Query{{Key: Key{Name: "k"}}}, 0)[0].Err, errSettling)
	})
}
