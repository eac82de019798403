package remote

import (
	"encoding/binary"
	"slices"

	"github.com/tiercache/tiercache/versioning"
)

// A node that says "I have invalidated all this" must also let others find out if
// Redis has since lost one of those writes. So it hands over its claims, and whoever
// relies on its word presents them as their own.
//
// The form is a list of unsigned varints: the format, the partition count, and for each
// partition the epoch, the number of terms, each "term - epoch, seq", the number of
// stamps, and each "seq, stamp".

const claimsFormat = 1

// ExportClaims returns this node's claims, for another's [Store.AdoptClaims]. It fails
// unless those on each partition are all from the epoch that is given for it.
func (s *Store) ExportClaims(epochs []uint64) (claims []byte, ok bool) {
	put := func(numbers ...uint64) {
		for _, n := range numbers {
			claims = binary.AppendUvarint(claims, n)
		}
	}
	put(claimsFormat, uint64(len(s.parts)))
	for i, epoch := range epochs {
		var trail trailCopy
		s.parts[i].trail.copyTo(&trail)
		positions := s.parts[i].witness.Claims()
		if epoch == 0 || trail.epoch != epoch || slices.ContainsFunc(positions, func(at versioning.Position) bool { return at.Epoch != epoch }) {
			return nil, false
		}
		put(epoch, uint64(len(positions)))
		for _, at := range positions {
			put(at.Term-epoch, at.Seq)
		}
		put(uint64(len(trail.stamps())))
		for _, st := range trail.stamps() {
			put(st.seq, uint64(st.value))
		}
	}
	return claims, true
}

// AdoptClaims makes another node's claims on some partitions this node's, so that the
// next call to each starts a new epoch if Redis cannot account for them. With own set,
// this node also answers for the other's writes: see [Beat.Orphaned].
//
// It returns the epoch of the claims for each of the partitions, or zero where it could not
// adopt them: they are unreadable, or from another epoch or partition count than this node's.
func (s *Store) AdoptClaims(claims []byte, partitions []int, own bool) (epochs []uint64) {
	epochs = make([]uint64, len(partitions))
	all := parseClaims(claims, len(s.parts))
	if all == nil {
		return epochs
	}
	for n, i := range partitions {
		if p, c := &s.parts[i], &all[i]; p.trail.adopt(c.epoch, c.stamps) {
			for _, at := range c.positions {
				p.witness.Saw(at, own)
			}
			epochs[n] = c.epoch
		}
	}
	return epochs
}

type partitionClaims struct {
	epoch     uint64
	positions []versioning.Position
	stamps    []stamp
}

// parseClaims returns nil unless b has claims on that many partitions.
func parseClaims(b []byte, partitions int) []partitionClaims {
	ok := true
	next := func() uint64 {
		n, size := binary.Uvarint(b)
		if ok = ok && size > 0; !ok {
			return 0
		}
		b = b[size:]
		return n
	}
	if next() != claimsFormat || next() != uint64(partitions) {
		return nil
	}
	all := make([]partitionClaims, partitions)
	for i := range all {
		c := &all[i]
		c.epoch = next()
		for n := next(); n > 0 && ok; n-- {
			c.positions = append(c.positions, versioning.Position{Epoch: c.epoch, Term: c.epoch + next(), Seq: next()})
		}
		for n := next(); n > 0 && ok; n-- {
			c.stamps = append(c.stamps, stamp{next(), uint32(next())})
		}
	}
	if !ok {
		return nil
	}
	return all
}

// adopt adds another node's stamps, if they are of the trail's epoch and there is room for them.
func (t *trail) adopt(epoch uint64, stamps []stamp) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if epoch == 0 || epoch != t.epoch || len(t.stamps)+len(stamps) > maxStamps {
		return false
	}
	for _, s := range stamps {
		t.addLocked(s)
	}
	return true
}
