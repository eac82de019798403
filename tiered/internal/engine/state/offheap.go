package state

import (
	"github.com/tiercache/tiercache/local/offheap"
	"github.com/tiercache/tiercache/versioning"
)

// With Config.OffHeapBytes, each entry that a proof can cover is installed twice:
// as an object, and packed in the off-heap tier, which keeps far more of them.
//
// The freshness rule holds for a packed entry because the same three things do as
// for an object. It is stored under the lock, by the install that vets it. It
// is dropped under the lock, before the write that outdates it is counted. And a
// read takes the proof before it looks for it.
//
// An entry that is unpacked outside the lock may be dropped meanwhile. So it
// enters the object tier, or has a check applied to it, only if the off-heap tier
// still holds the same serial number.

const (
	// A tagged entry that survives is stamped once it is this many generations
	// behind, which is well before the partition forgets the tags in between.
	maxGenerationsBehind = 512

	// maxScratch is the largest buffer that is kept for the next use.
	maxScratch = 64 << 10
)

// offHeapTier is the off-heap tier. Its store is read without the lock.
type offHeapTier struct {
	store *offheap.Cache // nil if there is no such tier

	// Guarded by the lock.
	lastSerial    uint64
	read, written []byte
}

// peekLocked fills p from a key's packed entry, if it has one. The body is good until the next call.
func (t *offHeapTier) peekLocked(name string, p *Packed) (ok bool) {
	if t.store == nil {
		return false
	}
	if t.read, ok = t.store.Peek(reusable(t.read), name); ok {
		p.parse(t.read)
	}
	return ok
}

// holdsLocked is peekLocked for the one entry with a serial number.
func (t *offHeapTier) holdsLocked(name string, serial uint64, p *Packed) bool {
	return t.peekLocked(name, p) && p.serial == serial
}

// putLocked stores p, with its Body followed by body.
func (t *offHeapTier) putLocked(name string, p *Packed, body string) {
	t.written = append(append(p.appendHead(reusable(t.written)), p.Body...), body...)
	_ = t.store.Set(name, t.written) // if it is too large, the key is left with no entry
}

func (t *offHeapTier) deleteLocked(name string) {
	if t.store != nil {
		t.store.Delete(name)
	}
}

func reusable(b []byte) []byte {
	if cap(b) > maxScratch {
		return nil
	}
	return b[:0]
}

// HasOffHeap reports whether there is an off-heap tier.
func (s *State) HasOffHeap() bool { return s.offHeap.store != nil }

// keepLocked makes a new entry its key's one entry, in both tiers.
func (s *State) keepLocked(e *Entry) {
	s.index.set(e)
	// With no version it lasts one bound, which is not worth the room.
	if e.twin == nil || e.Version == 0 && s.cfg.Redis != nil {
		e.twin = nil
		s.offHeap.deleteLocked(e.Key.Name)
		return
	}
	s.offHeap.lastSerial++
	p := Packed{serial: s.offHeap.lastSerial, stamp: e.firstStamp, refreshAt: e.refreshAt, hasValue: e.Value != nil, contents: e.Contents}
	s.offHeap.putLocked(e.Key.Name, &p, e.twin.body)
	*e.twin = twin{serial: p.serial}
}

// dropLocked removes a key from both tiers.
func (s *State) dropLocked(k *Key) {
	s.index.delete(k)
	s.offHeap.deleteLocked(k.Name)
}

// outdatePackedLocked applies a write to a key's packed entry.
func (s *State) outdatePackedLocked(name string, at versioning.Position) {
	var p Packed
	if s.offHeap.peekLocked(name, &p) && !p.stamp.AsOf.Includes(at) {
		s.offHeap.deleteLocked(name)
	}
}

// FindPacked fills p from a key's packed entry, if it has one and no object. It
// also reports whether that is a hit by the rule of [State.Hit]. If not, it
// may still serve a read that passes it to BeginRead. It counts as a use.
func (s *State) FindPacked(k *Key, p *Packed) (found, hit bool) {
	if s.index.peek(k) != nil {
		return false, false
	}
	proof := &(*s.proofs.Load())[k.Partition] // before the entry, as in Hit
	b, ok := s.offHeap.store.Get(nil, k.Name)
	if !ok {
		return false, false
	}
	if p.parse(b); p.stamp.Tick < proof.generation && !s.survives(k.Name, p) {
		return false, false
	}
	now, due := s.Now(), p.refreshAt
	if now >= p.contents.ExpiresAt && s.cfg.StaleOnError == 0 {
		return false, false
	}
	if s.cfg.HotTTL > 0 && now-p.contents.LoadedAt >= s.cfg.HotTTL && s.isHot(k) {
		due = now
	}
	return true, now < due && versioning.Fresh(proof.CurrentAt(&p.stamp), now, s.cfg.Bound)
}

func (s *State) survives(name string, p *Packed) bool {
	s.mu.Lock()
	defer s.unlock()
	return s.survivesLocked(name, p)
}

// survivesLocked is liveLocked for a packed entry.
func (s *State) survivesLocked(name string, p *Packed) bool {
	var held Packed
	bulk := &s.parts[p.contents.Key.Partition].bulk
	if bulk.Void(&p.stamp, p.contents.Tags) {
		s.dropPackedLocked(name, p.serial)
		return false
	}
	if len(p.contents.Tags) > 0 && bulk.Tick()-p.stamp.Tick > maxGenerationsBehind && s.offHeap.holdsLocked(name, p.serial, &held) {
		held.stamp.Tick = bulk.Tick()
		s.offHeap.putLocked(name, &held, "")
	}
	return true
}

// dropPackedLocked drops the packed entry with a serial number, and reports whether it was there.
func (s *State) dropPackedLocked(name string, serial uint64) bool {
	held := s.offHeap.holdsLocked(name, serial, new(Packed))
	if held {
		s.offHeap.deleteLocked(name)
	}
	return held
}

// Promote puts an unpacked entry in the object tier, unless it has been dropped or replaced.
func (s *State) Promote(e *Entry) {
	s.mu.Lock()
	defer s.unlock()
	s.promoteLocked(e)
}

// promoteLocked ignores nil.
func (s *State) promoteLocked(e *Entry) {
	if e != nil && !s.closed && s.index.peek(&e.Key) == nil && s.offHeap.holdsLocked(e.Key.Name, e.twin.serial, new(Packed)) {
		s.index.set(e)
	}
}

// checkedPackedLocked is checkedLocked for an entry's packed twin.
func (s *State) checkedPackedLocked(e *Entry, same bool, at versioning.Position, checkedAt versioning.Instant) (dropped bool) {
	if e.twin == nil {
		return false
	}
	if !same {
		return s.dropPackedLocked(e.Key.Name, e.twin.serial)
	}
	var p Packed
	if !s.offHeap.holdsLocked(e.Key.Name, e.twin.serial, &p) {
		return false
	}
	// Under a current proof the check adds nothing, and is not worth a write.
	if proof := s.proofLocked(e.Key.Partition); !proof.Covers(&p.stamp) || !versioning.Fresh(proof.ProvenAt, s.Now(), s.cfg.Bound) {
		p.stamp = restamped(p.stamp, at, checkedAt)
		s.offHeap.putLocked(e.Key.Name, &p, "")
	}
	return false
}

// InspectPacked is [State.Inspect] for the off-heap tier. It fills p.
func (s *State) InspectPacked(k *Key, p *Packed) (found, fresh bool) {
	s.mu.Lock()
	defer s.unlock()
	if !s.offHeap.peekLocked(k.Name, p) {
		return false, false
	}
	s.offHeap.read = nil // the body is now the caller's
	proof, now := s.proofLocked(k.Partition), s.Now()
	return now < p.contents.ExpiresAt && s.survivesLocked(k.Name, p), versioning.Fresh(proof.CurrentAt(&p.stamp), now, s.cfg.Bound)
}
