package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/payload"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/show"
	"github.com/tiercache/tiercache/internal/keyspace"
	"github.com/tiercache/tiercache/remote"
)

// A Holding is what Redis holds for a key under one partition count.
type Holding struct {
	Partition  int     `json:"partition"`
	Partitions int     `json:"partitions"`
	Version    uint64  `json:"version"` // of the key; zero if it has none
	Loading    bool    `json:"loading"` // some node has the lease
	Writing    bool    `json:"writing"` // an Update or a transaction has left a mark
	Values     []Value `json:"values"`  // one for each schema
}

// The states of a value.
const (
	Valid   = "valid"
	Void    = "void"
	Damaged = "damaged"
	Unknown = "unknown" // Redis would not say
)

// A Value is what the nodes of one schema have stored for a key.
type Value struct {
	Schema string `json:"schema"`
	State  string `json:"state"`
	Reason string `json:"reason,omitempty"` // why it is not valid

	NotFound   bool             `json:"not_found"`
	Version    uint64           `json:"version"`
	Age        Seconds          `json:"age_seconds"`
	TTL        Seconds          `json:"ttl_seconds"`
	Tags       []show.Name      `json:"tags"`
	Bytes      int              `json:"bytes"` // before compression
	Compressed bool             `json:"compressed"`
	Encoding   payload.Encoding `json:"encoding,omitempty"`
	Value      any              `json:"value,omitempty"` // see payload.Decode
}

// Seconds is a duration as the JSON output has it.
type Seconds float64

func seconds(d time.Duration) Seconds { return Seconds(max(d, 0).Microseconds()) / 1e6 }

// String gives no more digits than a person wants.
func (s Seconds) String() string {
	d := time.Duration(float64(s) * float64(time.Second))
	for _, unit := range []time.Duration{time.Second, time.Millisecond} {
		if d >= 10*unit {
			return d.Round(unit).String()
		}
	}
	return d.Round(10 * time.Microsecond).String()
}

// isMissing takes a key of the wrong type for a missing one, as the scripts do.
func isMissing(err error) bool {
	return errors.Is(err, redis.Nil) || redis.HasErrorPrefix(err, "WRONGTYPE")
}

// Get returns what Redis holds for a key. Without a schema it searches the key's server for
// the values of all. With an error, the holdings are those that were found.
func (a *Admin) Get(ctx context.Context, cache Cache, name, schema string) (all []Holding, err error) {
	for _, count := range cache.Counts {
		cfg := remote.Config{Name: cache.Name, Partitions: count}
		v := a.visit(cfg)
		key, schemas := v.Key(name), []string{schema}
		h := Holding{Partition: key.Partition, Partitions: count, Values: []Value{}}
		at, readErr := a.readState(ctx, &h, v.prefixes[key.Partition], name)
		if readErr != nil {
			return all, readErr
		}
		if schema == "" {
			var searchErr error
			if schemas, searchErr = a.schemasOf(ctx, at); searchErr != nil {
				err = fmt.Errorf("some values may not have been found: %w; -schema reads one without a search", searchErr)
			}
		}
		for _, cfg.Schema = range schemas {
			value, found, readErr := a.readValue(ctx, a.visit(cfg), key, at, cfg.Schema, h.Version)
			if err = cmp.Or(err, readErr); found {
				h.Values = append(h.Values, value)
			}
		}
		all = append(all, h)
	}
	return all, err
}

// A place is what surrounds the kind in the keys of one name.
type place struct{ prefix, suffix string }

func (p place) key(kind string) string { return p.prefix + kind + p.suffix }

// readState finds a name's keys, and fills in what those beside the values say.
func (a *Admin) readState(ctx context.Context, h *Holding, prefix, name string) (place, error) {
	braces, err := a.Conn.HGet(ctx, prefix+keyspace.Record, "braces").Result()
	at := place{prefix, keyspace.Suffix(name, braces)}
	if err != nil && !isMissing(err) {
		return at, err
	}
	pipe := a.Conn.Pipeline()
	version, lease, marks := pipe.Get(ctx, at.key(keyspace.Version)), pipe.PTTL(ctx, at.key(keyspace.Lease)), pipe.PTTL(ctx, at.key(keyspace.Marks))
	if _, err := pipe.Exec(ctx); err != nil && !isMissing(err) {
		return at, err
	}
	h.Version, h.Loading, h.Writing = uint64(integer(version.Val())), lease.Val() > 0, marks.Val() > 0
	return at, nil
}

// schemasOf returns the schemas under which a name has a value. They are written nowhere but in those keys.
func (a *Admin) schemasOf(ctx context.Context, at place) ([]string, error) {
	server, err := a.Conn.PrimaryOf(ctx, at.prefix)
	if err != nil {
		return nil, err
	}
	const anySchema = "????????????"
	schemas := map[string]bool{}
	err = scanOne(ctx, server, literal(at.prefix)+keyspace.Value(anySchema)+literal(at.suffix), a.ScanLimit, func(key string) bool {
		if schema, _, ok := keyspace.SplitValue(strings.TrimPrefix(key, at.prefix)); ok {
			schemas[schema] = true
		}
		return true
	})
	return slices.Sorted(maps.Keys(schemas)), err
}

// readValue reads a value whether it is valid or not, and then asks for it as a node would.
func (a *Admin) readValue(ctx context.Context, v visit, key remote.Key, at place, schema string, version uint64) (value Value, found bool, err error) {
	pipe := a.Conn.Pipeline()
	stored, left := pipe.Get(ctx, at.key(keyspace.Value(schema))), pipe.PTTL(ctx, at.key(keyspace.Value(schema)))
	if _, err := pipe.Exec(ctx); isMissing(err) {
		return value, false, nil
	} else if err != nil {
		return value, false, err
	}
	envelope, ttl := stored.Val(), left.Val()
	answer := v.Fetch([]remote.Query{{Key: key}}, 0)[0]
	if answer.Status == remote.Found {
		envelope, ttl = answer.Envelope, answer.TTL
	}
	value = Value{Schema: schema, State: Void, TTL: seconds(ttl), Tags: []show.Name{}}
	opened, err := rawValues.Open(key.Name, envelope)
	if err != nil {
		value.State, value.Reason, value.Bytes = Damaged, err.Error(), len(envelope)
		return value, true, nil
	}
	value.NotFound, value.Version, value.Tags = opened.NotFound, opened.Version, show.Names(opened.Tags)
	value.Age, value.Bytes = seconds(opened.Life-ttl), opened.Bytes
	if !opened.NotFound {
		value.Compressed = remote.EnvelopeBody(envelope)[1:] != string(opened.Value)
		value.Encoding, value.Value = payload.Decode(schema, opened.Value)
	}
	switch {
	case answer.Status == remote.Found:
		value.State = Valid
	case answer.Err != nil:
		value.State, value.Reason = Unknown, answer.Err.Error()
		return value, true, fmt.Errorf("it is unknown whether a value is valid: %w", answer.Err)
	case version == 0:
		value.Reason = "the key has no version: that was evicted, or has expired after a write"
	case version != opened.Version:
		value.Reason = "the key was written since"
	case len(opened.Tags) > 0:
		value.Reason = "one of its tags was invalidated, the cache was cleared, or Redis lost writes since"
	default:
		value.Reason = "the cache was cleared, or Redis lost writes since"
	}
	return value, true, nil
}
