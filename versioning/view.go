package versioning

import "time"

const (
	// beatsPerBound leaves room for one heartbeat to wait for its messages and
	// another to be late before the proof lapses.
	beatsPerBound = 4

	// minRecovery is the least wait after an outage. It is long enough for the
	// other nodes to reconnect and replay.
	minRecovery = 2 * time.Second

	// deafAfter is how many heartbeats may find messages missing, with none
	// heard between them, before the subscription is taken for dead.
	deafAfter = 2
)

// BeatInterval returns the time between heartbeats for a staleness bound.
func BeatInterval(bound time.Duration) time.Duration { return bound / beatsPerBound }

// Recovery returns how long Redis goes untrusted after an outage or a change
// of server, so that what other nodes know reaches it first.
func Recovery(bound time.Duration) time.Duration {
	return max(minRecovery, 2*BeatInterval(bound))
}

// A View is what one node knows of one partition.
type View struct {
	bound time.Duration
	proof Proof
	heard Position // the last write applied; every one after proof.Floor was

	awaited   uint64  // a heartbeat's seq that heard has yet to reach, or zero
	awaitedAt Instant // what that heartbeat will prove
	unheard   int     // heartbeats given up on since the last message

	lapseAt     Instant // with no heartbeat by then, there was an outage
	trustFrom   Instant // heartbeats sent before then prove nothing
	confirmedAt Instant // when the last trusted heartbeat was sent
}

// NewView returns the view of a node that has heard nothing. A first heartbeat
// that comes back after firstContact counts as the end of an outage.
func NewView(bound time.Duration, firstContact Instant) View {
	return View{bound: bound, proof: Proof{ProvenAt: Never}, lapseAt: firstContact, trustFrom: Never, confirmedAt: Never}
}

// News is what a message or a heartbeat changed in a [View].
type News struct {
	Proof    bool // the proof is different
	Gap      bool // the floor rose, so entries need checking
	NewEpoch bool // Redis lost history
	Deaf     bool // the subscription seems dead
}

// Proof returns the current proof.
func (v *View) Proof() Proof { return v.proof }

// Epoch returns the epoch of the last heartbeat, or zero.
func (v *View) Epoch() uint64 { return v.heard.Epoch }

// Hear counts a message that the caller has already applied to its entries.
// Only a heartbeat changes the term, since messages may come from a deposed server.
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

// Beat counts a heartbeat that was sent at sentAt and found the partition at
// the given position. Heartbeats must be counted in the order they were sent.
func (v *View) Beat(at Position, sentAt, now Instant) News {
	n := News{Proof: true}
	if now >= v.lapseAt {
		v.Distrust(now + Recovery(v.bound))
	}
	v.lapseAt = sentAt + v.bound

	switch {
	case !at.sameTerm(v.heard):
		n.Gap = v.heard.Epoch != 0
		n.NewEpoch = n.Gap && at.Epoch != v.heard.Epoch
		v.heard, v.proof.Floor = at, at
	case v.awaited != 0: // the previous heartbeat's messages never came
		v.skipTo(v.awaited)
		v.prove()
		v.unheard++
		n.Gap, n.Deaf = true, v.unheard >= deafAfter
	}

	v.awaited, v.awaitedAt = at.Seq, Never
	if sentAt >= v.trustFrom {
		v.confirmedAt, v.awaitedAt = sentAt, sentAt
	}
	v.prove()
	return n
}

// Miss counts a heartbeat that failed. Even a short outage may have made other
// nodes defer writes, and they replay them with their next heartbeat.
func (v *View) Miss(now Instant) {
	v.Distrust(now + 2*BeatInterval(v.bound))
}

// Distrust stops trusting Redis until a heartbeat sent at or after until.
func (v *View) Distrust(until Instant) {
	v.trustFrom = max(v.trustFrom, until)
	v.confirmedAt = Never
}

// Vouch reports whether Redis may be read now, and the time as of which its
// answers count. That is the last heartbeat rather than now, because only a
// heartbeat notices that the server, or the partition count, has changed.
func (v *View) Vouch(now Instant) (checkedAt Instant, ok bool) {
	return v.confirmedAt, Fresh(v.confirmedAt, now, v.bound)
}

// skipTo gives up on the messages up to seq.
func (v *View) skipTo(seq uint64) {
	v.proof.Floor.Seq = seq
	v.heard.Seq = seq
}

// prove lets the awaited heartbeat count once its messages have been heard.
func (v *View) prove() bool {
	if v.awaited == 0 || v.heard.Seq < v.awaited {
		return false
	}
	v.proof.ProvenAt = max(v.proof.ProvenAt, v.awaitedAt)
	v.awaited = 0
	return true
}
