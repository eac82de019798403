package versioning

import "time"

const (
	// heartbeatsPerBound leaves room for one heartbeat to wait for its messages and
	// another to be late before the proof lapses.
	heartbeatsPerBound = 4

	// minRecovery is the least wait after an outage. It is long enough for the
	// other nodes to reconnect and replay.
	minRecovery = 2 * time.Second

	// maxUnheard is how many heartbeats may find messages missing, with none
	// heard between them, before the subscription is taken for dead.
	maxUnheard = 2
)

// BeatInterval returns the time between heartbeats for a staleness bound.
func BeatInterval(bound time.Duration) time.Duration { return bound / heartbeatsPerBound }

// Recovery returns how long Redis goes untrusted after an outage or a change
// of server, so that what other nodes know reaches it first.
func Recovery(bound time.Duration) time.Duration {
	return max(minRecovery, 2*BeatInterval(bound))
}

// A View is what one node knows of one partition.
type View struct {
	bound time.Duration
	proof Proof
	heard Position // the last write applied; so was every write between proof.Floor and it

	awaited   uint64  // the seq of a heartbeat whose messages have yet to arrive, or zero
	awaitedAt Instant // the proof's ProvenAt once they have
	askedAt   Instant // when that heartbeat was sent
	unheard   int     // heartbeats whose messages never came, since the last message

	outageAt  Instant // with no heartbeat by then, there was an outage
	trustFrom Instant // heartbeats sent before then prove nothing
	trustedAt Instant // when the last trusted heartbeat was sent

	// After an outage, the wait for other nodes' deferred writes.
	waitUntil Instant // as trustFrom, but their reports can end it
	missedAt  Instant // when a heartbeat last failed
	resumedAt Instant // when the first heartbeat since then came back, or Never

	suspectUntil Instant // see Suspect
}

// NewView returns the view of a node that has heard nothing. A first heartbeat
// that comes back after firstContact counts as the end of an outage.
func NewView(bound time.Duration, firstContact Instant) View {
	return View{
		bound: bound, proof: Proof{ProvenAt: Never}, outageAt: firstContact, trustFrom: Never, trustedAt: Never,
		waitUntil: Never, missedAt: Never, resumedAt: Never,
	}
}

// News is what a message or a heartbeat changed in a [View].
type News struct {
	Proof    bool // the proof is different
	Gap      bool // messages were missed, so older entries need their versions checked
	NewEpoch bool // Redis lost history
	Deaf     bool // messages keep failing to arrive, so the subscription should be replaced
}

// Proof returns the current proof.
func (v *View) Proof() Proof { return v.proof }

// Epoch returns the epoch of the last heartbeat, or zero.
func (v *View) Epoch() uint64 { return v.heard.Epoch }

// Hear records a message that the caller has already applied to its entries. A
// message from another term is ignored: it may come from a primary that has been
// replaced, so only a heartbeat changes the term.
func (v *View) Hear(at Position) (n News) {
	if !at.sameTerm(v.heard) {
		return n
	}
	v.unheard = 0
	if at.Seq > v.heard.Seq+1 {
		v.skipTo(at.Seq)
		n.Gap, n.Proof = true, true
	}
	v.heard.Seq = max(v.heard.Seq, at.Seq)
	n.Proof = v.prove() || n.Proof
	return n
}

// Beat records a heartbeat that was sent at sentAt and found the partition at the
// given position. Heartbeats must be recorded in the order they were sent.
func (v *View) Beat(at Position, sentAt, now Instant) News {
	return v.BeatWithRoster(at, sentAt, now, Roster{})
}

// BeatWithRoster is Beat for a heartbeat that also brought news of the other nodes.
// The wait after an outage ends as soon as that shows that there is nothing to wait for.
func (v *View) BeatWithRoster(at Position, sentAt, now Instant, others Roster) News {
	return v.BeatWithWatermark(at, sentAt, now, others, sentAt)
}

// BeatWithWatermark is BeatWithRoster for a Redis that is known to have been told only of
// the changes before a watermark, which the node learned before it sent the heartbeat. The
// heartbeat counts as of then. With a watermark of Never, Redis is not trusted.
func (v *View) BeatWithWatermark(at Position, sentAt, now Instant, others Roster, watermark Instant) News {
	n := News{Proof: true}
	if now >= v.outageAt {
		v.wait(now + Recovery(v.bound))
	} else if v.heard.Epoch == 0 {
		v.Suspect(now)
	}
	v.outageAt = sentAt + v.bound
	if v.resumedAt < v.missedAt {
		v.resumedAt = now
	}
	if v.accountedFor(others, sentAt) {
		v.waitUntil = Never
	}

	provenAt := Never
	if sentAt >= max(v.trustFrom, v.waitUntil) {
		provenAt = min(v.provesAsOf(others, sentAt), watermark)
		v.trustedAt = provenAt
	}

	switch {
	case !at.sameTerm(v.heard):
		n.Gap = v.heard.Epoch != 0
		n.NewEpoch = n.Gap && at.Epoch != v.heard.Epoch
		v.heard, v.proof.Floor = at, at
	case v.awaited != 0 && sentAt-v.askedAt < BeatInterval(v.bound)/2:
		return n // this heartbeat was brought forward, so the previous one's messages may yet come
	case v.awaited != 0: // they never came
		v.skipTo(v.awaited)
		v.prove()
		v.unheard++
		n.Gap, n.Deaf = true, v.unheard >= maxUnheard
	}
	v.awaited, v.awaitedAt, v.askedAt = at.Seq, provenAt, sentAt
	v.prove()
	return n
}

// Miss records a heartbeat that failed, and stops trusting Redis for up to two
// heartbeats. Even a short outage may have made other nodes defer writes, and they
// replay them with their next heartbeat.
func (v *View) Miss(now Instant) {
	v.wait(now + 2*BeatInterval(v.bound))
	v.missedAt, v.resumedAt = now, Never
	v.Suspect(now)
}

func (v *View) wait(until Instant) {
	v.waitUntil, v.trustedAt = max(v.waitUntil, until), Never
}

// Distrust stops trusting Redis until a heartbeat sent at or after until.
func (v *View) Distrust(until Instant) {
	v.trustFrom = max(v.trustFrom, until)
	v.trustedAt = Never
}

// Vouch reports whether the node trusts Redis enough to read the partition now,
// and the time at which what it reads counts as checked. That is the last trusted
// heartbeat rather than now, because only a heartbeat notices that the server, or
// the partition count, has changed.
func (v *View) Vouch(now Instant) (checkedAt Instant, ok bool) {
	return v.trustedAt, Fresh(v.trustedAt, now, v.bound)
}

// skipTo records a gap: it gives up on the messages up to seq, so the proof no
// longer covers the entries read before that.
func (v *View) skipTo(seq uint64) {
	v.proof.Floor.Seq = seq
	v.heard.Seq = seq
}

// prove advances the proof to the awaited heartbeat if all of that heartbeat's
// messages have been heard, and reports whether they have.
func (v *View) prove() bool {
	if v.awaited == 0 || v.heard.Seq < v.awaited {
		return false
	}
	v.proof.ProvenAt = max(v.proof.ProvenAt, v.awaitedAt)
	v.awaited = 0
	return true
}
