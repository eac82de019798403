package remote

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// A Query asks about one key.
type Query struct {
	Key

	// Version, AsOf and Tags describe the caller's copy. Version is zero if it has none.
	// If AsOf has only an epoch, the copy is current only if none of its Tags has
	// been written in that epoch, and Clears do not count.
	Version uint64
	AsOf    versioning.Position
	Tags    []string

	// With Young set, a value counts only if it was stored less than MaxAge ago.
	Young  bool
	MaxAge time.Duration

	// Replace is a [Holder]'s lease that is to count as ended.
	Replace string
	// Brief asks for the answer Large in place of a long transfer.
	Brief bool
}

// Mode says how far a fetch goes. With no flag it stops at the value.
type Mode uint8

// The flags of a Mode.
const (
	TakeLease   Mode = 1 << iota // on a miss, try for the lease
	Strict                       // make sure that the server is the known primary
	VersionOnly                  // a sweep: stop at the version
	Unfiltered                   // do not ask the Bloom filter

	modes = 1 << iota
)

// Status is how a query ended.
type Status uint8

// The ways in which a query ends.
const (
	Failed  Status = iota // see Err
	Same                  // the caller's copy is current
	Found                 // see Envelope and TTL
	Absent                // the filter, which lives for TTL, rules the key out
	Leased                // the caller is to load; see Lease
	Held                  // another load took the lease LeaseAge ago; see Holder
	Missing               // there is no value, and no lease was asked for
	Large                 // the query was Brief, and must be made again without that
)

// An Answer is Redis's reply to a [Query].
type Answer struct {
	Status   Status
	Err      error
	At       versioning.Position
	Envelope string
	TTL      time.Duration
	Lease    string
	LeaseAge time.Duration
	Holder   Holder
	Damaged  bool // the miss was due to a value with no readable header
}

var errSettling = errors.New("the Redis primary has just changed, or may be about to")

// Fetch answers queries, in order. Where it expects them all to be found, it tries a
// plain read first, and needs the script only if that cannot answer. Otherwise it goes
// straight to the script, so that values and leases come in one round trip.
func (s *Store) Fetch(queries []Query, mode Mode) []Answer {
	// Fetch is small enough to be inlined, so a lone answer can stay on the caller's stack.
	return s.fetch(queries, mode, make([]Answer, 0, 1))
}

func (s *Store) fetch(queries []Query, mode Mode, answers []Answer) []Answer {
	answers = slices.Grow(answers, len(queries))[:len(queries)]
	var pending []int // places in queries
	if s.suitsPlainRead(queries, mode) {
		pending = s.plainRead(queries, mode, answers)
	} else {
		pending = make([]int, len(queries))
		for i := range pending {
			pending[i] = i
		}
	}
	s.fetchByScript(queries, pending, mode, answers)
	for i := range answers {
		if answers[i].Status == Found {
			s.sizes.saw(len(answers[i].Envelope))
		}
	}
	if len(answers) > 0 && mode&VersionOnly == 0 {
		s.noteFetched(answers)
	}
	return answers
}

const (
	// fetchArguments is how many arguments fetch.lua takes for each key.
	fetchArguments = 4

	// maxFetchTries bounds the tries for a value that keeps outgrowing its room.
	maxFetchTries = 8
)

var errGrowing = errors.New("the value grew each time that it was asked for")

// fetchByScript runs the script on some of the queries, and again on those whose
// values did not fit.
func (s *Store) fetchByScript(queries []Query, places []int, mode Mode, answers []Answer) {
	if len(places) == 0 {
		return
	}
	var token string
	if mode&TakeLease != 0 {
		token = s.leaseToken(len(places))
	}
	var lengths []int // of the values at places, once they are known
	for try := 0; try < maxFetchTries && len(places) > 0; try++ {
		var again, againLengths []int
		usual := s.sizes.room(len(places))
		s.do(&s.specs.fetch[mode], batch{
			items:     len(places),
			partition: func(i int) int { return queries[places[i]].Partition },
			item: func(a *arguments, i int) {
				q, room := &queries[places[i]], usual
				switch {
				case mode&VersionOnly != 0:
					room = 0
				case lengths != nil:
					room = lengths[i] + lengths[i]/8*try
				}
				s.declare(a, q.Key, true)
				a.text(q.Name, q.condition(), q.leaseTerms(token))
				a.number(int64(room))
				a.bytes += room
			},
			done: func(i int, r result) {
				if r.fields == nil || r.fields[0] != "large" {
					answers[places[i]] = s.parseAnswer(r)
					return
				}
				length := int(min(number(r.fields[1]), 1<<maxRoomBits))
				if queries[places[i]].Brief && length >= bulkyBytes {
					s.sizes.saw(length)
					answers[places[i]] = Answer{Status: Large, At: r.at}
					return
				}
				answers[places[i]] = Answer{Err: errGrowing}
				again, againLengths = append(again, places[i]), append(againLengths, length)
			},
		})
		places, lengths = again, againLengths
	}
}

// leaseTerms returns the argument of that name in fetch.lua.
func (q *Query) leaseTerms(token string) string {
	if token == "" || q.Replace == "" {
		return token
	}
	return token + " " + q.Replace
}

// condition returns the argument of that name in fetch.lua.
func (q *Query) condition() string {
	if q.Version == 0 && !q.Young {
		return ""
	}
	age, epoch := int64(-1), q.AsOf.Epoch
	if q.Young {
		age = max(q.MaxAge.Milliseconds(), 0)
	}
	if q.Version == 0 {
		epoch = 0
	}
	b := append(strconv.AppendInt(make([]byte, 0, 64), age, 10), ' ')
	return string(appendTags(appendNumbers(b, epoch, q.Version, q.AsOf.Seq), q.Tags))
}

func (s *Store) parseAnswer(r result) Answer {
	switch {
	case r.err != nil:
		return Answer{Err: r.err}
	case r.flag, r.deposed && r.fields[0] != "lease": // a lease leads to the database too
		return Answer{Err: errSettling}
	}
	a := Answer{Status: Missing, At: r.at, Damaged: r.fields[2] == "damaged"}
	switch r.fields[0] {
	case "same":
		a.Status = Same
	case "value":
		a.Status, a.Envelope, a.TTL = Found, r.fields[1], duration(r.fields[2])
	case "absent":
		a.Status, a.TTL = Absent, duration(r.fields[1])
	case "lease":
		a.Status, a.Lease = Leased, r.fields[1]
	case "held":
		a.Status = Held
		a.Holder, a.LeaseAge = s.parseHolder(r.fields[1])
	}
	return a
}

// newToken returns 64 random bits as text. Tokens tell concurrent callers
// apart and guard no secret.
func newToken() string { return strconv.FormatUint(rand.Uint64(), 36) }

// A Fill ends a lease, and stores a value unless TTL is zero.
type Fill struct {
	Key
	Lease  string
	Sealed []byte // from [Format.Seal]
	TTL    time.Duration

	// Settled is for a value that was built from other cached values, and is
	// otherwise zero. If the value's key, one of its tags or the whole cache was
	// written after this seq, the value is stored only briefly.
	Settled uint64
}

// Stored says what became of a value. Version is zero if it was not stored.
type Stored struct {
	Err     error
	At      versioning.Position
	Version uint64
	TTL     time.Duration
}

// Fill stores each value whose lease still stands, and gives up the leases. A
// write since the lease was taken has deleted it, so that value is not stored.
func (s *Store) Fill(fills []Fill) []Stored {
	return s.fill(fills, func(f *Fill) int64 { return max(millis(f.TTL), 0) })
}

// addFill appends one key's arguments for fill.lua.
func (s *Store) addFill(a *arguments, f *Fill, life int64) {
	s.declare(a, f.Key, false)
	a.text(f.Name, f.Lease)
	a.number(life)
	a.blob(f.Sealed)
	a.number(int64(f.Settled))
}

func (s *Store) fill(fills []Fill, life func(*Fill) int64) []Stored {
	stored := make([]Stored, len(fills))
	s.do(&s.specs.fill, batch{
		items:     len(fills),
		partition: func(i int) int { return fills[i].Partition },
		item:      func(a *arguments, i int) { s.addFill(a, &fills[i], life(&fills[i])) },
		done: func(i int, r result) {
			if stored[i].Err = r.err; r.fields != nil {
				stored[i] = Stored{At: r.at, Version: number(r.fields[0]), TTL: duration(r.fields[1])}
			}
		},
	})
	return stored
}
