package versioning

import (
	"math"
	"slices"
	"sync"
)

// maxClaims bounds the terms that a witness tells apart between heartbeats.
const maxClaims = 8

// A Witness remembers the furthest position that a node has seen in each term
// of a partition. These claims go with every script, and a Redis that cannot
// account for one has lost history.
type Witness struct {
	mu     sync.Mutex
	claims []claim
	last   Position // of this node's own writes
}

type claim struct {
	at    Position
	wrote bool // this node made one of the term's writes
}

// Saw records a position from a reply or a message. wrote says that it is the
// position of a write by this node.
func (w *Witness) Saw(at Position, wrote bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if wrote && !w.last.Includes(at) {
		w.last = at
	}
	i := slices.IndexFunc(w.claims, func(c claim) bool { return c.at.sameTerm(at) })
	switch {
	case i >= 0:
		w.claims[i].at.Seq = max(w.claims[i].at.Seq, at.Seq)
		w.claims[i].wrote = w.claims[i].wrote || wrote
	case len(w.claims) < maxClaims:
		w.claims = append(w.claims, claim{at, wrote})
	default: // too many terms: keep one claim that no record can account for, which starts a new epoch
		for _, c := range w.claims {
			at.Epoch, wrote = max(at.Epoch, c.at.Epoch), wrote || c.wrote
		}
		w.claims = append(w.claims[:0], claim{Position{Epoch: at.Epoch, Seq: math.MaxInt64}, wrote})
	}
}

// Claims returns the positions to send with a script.
func (w *Witness) Claims() []Position {
	// Claims is small enough to be inlined, so the usual single claim can stay on
	// the caller's stack.
	return w.appendClaims(make([]Position, 0, 1))
}

func (w *Witness) appendClaims(claims []Position) []Position {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, c := range w.claims {
		claims = append(claims, c.at)
	}
	return claims
}

// LastWrite returns the position of this node's last write, or zero.
func (w *Witness) LastWrite() Position {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.last
}

// Settle is called after a heartbeat that sent the presented claims and found the
// partition at the given position. Redis has now checked those claims, so Settle
// forgets the ones on past terms.
//
// It reports whether this node wrote in an epoch that has ended. Such a write may
// have gone to a replaced primary after the new epoch began, so the node must
// clear the partition.
func (w *Witness) Settle(presented []Position, at Position) (orphaned bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.claims = slices.DeleteFunc(w.claims, func(c claim) bool {
		past := !c.at.sameTerm(at) && slices.Contains(presented, c.at)
		orphaned = orphaned || past && c.wrote && c.at.Epoch != at.Epoch
		return past
	})
	return orphaned
}
