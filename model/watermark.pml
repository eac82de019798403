/*
 * The watermark: a node counts a cached row as current as of a time only if every
 * commit before that time has been invalidated.
 *
 * The node writes its own time to Redis as a question. A follower takes the question,
 * reads the log up to its head, invalidates, and writes the same time back as the answer.
 * The answer and the checkpoint are on another server than the row, so they can outlive
 * an invalidation. They therefore carry the follower's claims. The first follower may
 * stop at any point, and the second goes on from its checkpoint.
 *
 * Time is modelled by `visible`: a question asked when visible == n covers the row's
 * versions up to n. `history` has a bit for each invalidation, and stands for seqs and
 * stamps. Leases and messages are in protocol.pml, so here a fill is one step.
 *
 * Each of these flags drops one rule and gives a counterexample:
 * NO_WAIT        the follower invalidates before the commit is visible
 * LATE_QUESTION  it takes the question after it has read the log's head
 * NO_QUEUE       it answers though an invalidation is deferred
 * NO_CLAIMS      the node does not present the follower's claims
 * ANY_EPOCH      the node counts an answer from another epoch than its heartbeat's
 * LATE_ANSWER    the node counts an answer that it read after its heartbeat
 * ANY_RULES      the node counts the answer of a follower that does not map the table
 * NO_INHERIT     the second follower does not take over the claims of the first
 * NO_CLEAR       it does not clear for a table that the first did not map
 */
#define NONE 255

byte logged, visible;                 /* the database */
byte value = NONE, history, epoch = 1; /* the row's partition */
byte question, answer, checkpoint;    /* the follower's record */
byte claimed, claimedEpoch = 1;
bool mapped = true;                   /* the record's rules cover the table */
byte writes, turn;

inline newEpoch() { epoch++; value = NONE; history = 0 }

inline present(bits, era) {
  if :: era == epoch && (bits & ~history) != 0 -> newEpoch() :: else fi
}

active proctype database() {
  do
  :: atomic { logged < 2 && visible == logged -> logged++ }
  :: atomic { visible < logged -> visible++ }
  od
}

active proctype filler() {
  do :: atomic { value == NONE -> value = visible } od
}

active proctype failover() {
  byte oldValue, oldHistory, oldEpoch;
  if
  :: atomic { oldValue = value; oldHistory = history; oldEpoch = epoch };    /* to a replica that is behind */
     atomic {
       if :: epoch == oldEpoch -> value = oldValue; history = oldHistory :: else fi;
       oldValue = 0; oldHistory = 0; oldEpoch = 0
     }
  :: atomic { newEpoch() }                                                   /* to an empty server */
  fi
}

active [2] proctype follower() {
  byte at, head, asked, bits, era; bool maps, deferred;
  atomic {
    turn == _pid - 3 -> at = checkpoint; bits = claimed; era = claimedEpoch; maps = true;
    if :: turn == 0 -> maps = false :: true fi;
#ifdef NO_INHERIT
    bits = 0; era = epoch;
#endif
#ifndef NO_CLEAR
    deferred = !mapped
#endif
  };
  if
  :: atomic { (deferred || era != epoch) && visible >= at ->                  /* settle, and clear */
       value = NONE; bits = 1 << writes; writes++; history = history | bits; era = epoch; deferred = false }
  :: atomic { !deferred && era == epoch -> skip }
  fi;
#ifdef LATE_QUESTION
  head = logged; asked = question;
#else
  asked = question; head = logged;
#endif
  atomic {
#ifndef NO_WAIT
    visible >= head ->
#endif
    if
    :: head == at || !maps
    :: head > at && maps -> deferred = true
    :: head > at && maps && era != epoch -> bits = bits | 1 << writes; writes++   /* on a deposed primary */
    :: head > at && maps ->
       present(bits, era);
       if :: era != epoch -> bits = 0; era = epoch :: else fi;
       value = NONE; bits = bits | 1 << writes; history = history | 1 << writes; writes++
    fi
  };
  atomic {
#ifdef NO_QUEUE
    deferred = false;
#endif
    if
    :: !deferred -> answer = asked; checkpoint = head; claimed = bits; claimedEpoch = era; mapped = maps
    :: true
    fi;
    turn++; at = 0; head = 0; asked = 0; bits = 0; era = 0; maps = false; deferred = false
  }
}

active proctype node() {
  byte mark, bits, era, seen;
  question = visible;
  atomic {
    mark = answer; bits = claimed; era = claimedEpoch;
#ifndef ANY_RULES
    mark = (mapped -> mark : 0)
#endif
  };
  atomic {                                                                   /* the heartbeat */
#ifndef NO_CLAIMS
    present(bits, era);
#endif
#ifndef ANY_EPOCH
    mark = (era == epoch -> mark : 0);
#endif
    seen = value
  };
#ifdef LATE_ANSWER
  mark = (mapped && claimedEpoch == epoch && (claimed & ~history) == 0 -> answer : 0);
#endif
  assert(seen == NONE || seen >= mark)
}
