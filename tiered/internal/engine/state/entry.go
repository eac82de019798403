package state

import (
	"reflect"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// A Key is a user's key as the engine knows it.
type Key struct {
	Partition int
	Name      string
	// Number holds the bits of an integer key, by which the local tier indexes it.
	Number uint64
	// Original is the user's key, where it cannot be rebuilt from Name or
	// Number. Only package tiered looks into it.
	Original any
}

// Write returns a write to the key.
func (k *Key) Write(op versioning.Op) versioning.Write {
	return versioning.Write{Partition: k.Partition, Op: op, Name: k.Name}
}

// A Value is a user's value, whose type only package tiered knows. Nil stands
// for a row that does not exist.
type Value interface {
	// Entry returns the memory for the value's one entry. The two are allocated
	// together, so that a hit does not wait for a second cache miss.
	Entry() *Entry
	// Reflect returns the user's value.
	Reflect() reflect.Value
}

// An Entry is a value in the local tier, or the fact that there is no such row.
// Its exported fields never change once it is made.
type Entry struct {
	// What a hit reads comes first. The first two change only under the lock.
	stamp      atomic.Pointer[versioning.Stamp]
	due        atomic.Int64     // the Instant from which reads take the slow path
	firstStamp versioning.Stamp // where stamp points until a check replaces it
	Contents

	refreshAt versioning.Instant // guarded by the lock; ExpiresAt if it is not to be refreshed
	twin      *twin              // guarded by the lock; nil if the off-heap tier was never given it
}

// Contents is the part of an [Entry] that never changes.
type Contents struct {
	Value   Value
	Key     Key
	Tags    []string
	Version uint64 // zero if Redis does not hold the value
	Bytes   int64

	LoadedAt  versioning.Instant // when the database gave it, on whichever node
	ExpiresAt versioning.Instant
	// EndsAt is when the value's life ends in every tier, which is not before ExpiresAt.
	EndsAt versioning.Instant
	// EndsInRedis means that EndsAt is so near ExpiresAt that a refresh needs the database.
	EndsInRedis bool
}

// NewEntry makes an entry that was current at stamp's position and time. A read
// from refreshAt on renews it in the background.
func (s *State) NewEntry(c Contents, stamp versioning.Stamp, refreshAt, now versioning.Instant) *Entry {
	var e *Entry
	if c.Value != nil {
		e = c.Value.Entry()
	} else {
		e = new(Entry)
	}
	e.Contents, e.firstStamp, e.refreshAt = c, stamp, refreshAt
	e.stamp.Store(&e.firstStamp)
	s.schedule(e, now)
	return e
}

// AsOf returns where the entry's partition stood when it was last read or checked.
func (e *Entry) AsOf() versioning.Position { return e.stamp.Load().AsOf }

// CheckedAt returns a time by which the entry itself had seen every write.
func (e *Entry) CheckedAt() versioning.Instant { return e.stamp.Load().CheckedAt }

// Life returns how much longer the value of an outcome's entry may be served by
// any tier, unless it is invalidated.
func (s *State) Life(o Outcome) time.Duration {
	e, end := o.Entry, o.Entry.EndsAt
	// With no version it lasts one bound. A duplicate stands for the value that is
	// about to be stored, unless that may be cut short for replica lag.
	if e.Version == 0 && s.cfg.Redis != nil && (!o.Duplicate || s.cfg.ReplicaLag > 0) {
		end = min(end, e.CheckedAt()+s.cfg.Bound)
	}
	return end - s.Now()
}

// Age returns the time since the database gave the entry's value.
func (s *State) Age(e *Entry) time.Duration { return max(s.Now()-e.LoadedAt, 0) }

// restamp records a later check.
func (e *Entry) restamp(asOf versioning.Position, checkedAt versioning.Instant) {
	e.stamp.Store(new(restamped(*e.stamp.Load(), asOf, checkedAt)))
}

func restamped(stamp versioning.Stamp, asOf versioning.Position, checkedAt versioning.Instant) versioning.Stamp {
	if !stamp.AsOf.Includes(asOf) {
		stamp.AsOf = asOf
	}
	stamp.CheckedAt = max(stamp.CheckedAt, checkedAt)
	return stamp
}

// liveLocked returns a key's entry, unless a Clear or a tag has voided it. An
// entry that survives is stamped, so that hits need not look at it again.
func (s *State) liveLocked(k *Key) *Entry {
	e := s.index.peek(k)
	if e == nil {
		return nil
	}
	bulk, stamp := &s.parts[k.Partition].bulk, e.stamp.Load()
	if bulk.Void(stamp, e.Tags) {
		s.dropLocked(k)
		return nil
	}
	if stamp.Tick != bulk.Tick() {
		survived := *stamp
		survived.Tick = bulk.Tick()
		e.stamp.Store(&survived)
	}
	return e
}

// currentAtLocked returns the last time at which a live entry is known to have been right.
func (s *State) currentAtLocked(e *Entry) versioning.Instant {
	proof := s.proofLocked(e.Key.Partition)
	return min(proof.CurrentAt(e.stamp.Load()), e.ExpiresAt)
}

// freshLocked reports whether a live entry may answer a read.
func (s *State) freshLocked(e *Entry, now versioning.Instant) bool {
	return now < e.ExpiresAt && versioning.Fresh(s.currentAtLocked(e), now, s.cfg.Bound)
}

// staleOnErrorLocked reports whether a live entry may answer a read whose load failed.
func (s *State) staleOnErrorLocked(e *Entry, now versioning.Instant) bool {
	return s.cfg.StaleOnError > 0 && e.Value != nil && now-s.currentAtLocked(e) <= s.cfg.StaleOnError
}

// StaleOnError returns the entry that may answer a read whose load failed, or nil.
func (s *State) StaleOnError(k *Key) *Entry {
	s.mu.Lock()
	defer s.unlock()
	if e := s.liveLocked(k); e != nil && s.staleOnErrorLocked(e, s.Now()) {
		return e
	}
	return nil
}

// checkedLocked applies Redis's verdict on an entry's version, and reports
// whether that dropped the entry. If the entry has left the local tier
// meanwhile, the verdict is out of date and changes nothing.
func (s *State) checkedLocked(e *Entry, same bool, at versioning.Position, checkedAt versioning.Instant) (dropped bool) {
	dropped = s.checkedPackedLocked(e, same, at, checkedAt)
	if same && s.liveLocked(&e.Key) == e {
		e.restamp(at, checkedAt)
	} else if !same && s.index.peek(&e.Key) == e {
		s.index.delete(&e.Key)
		return true
	}
	return dropped
}
