/*
 * After an outage, a node trusts Redis again as soon as every node on the roster
 * has reported that it has no deferred write.
 *
 * A writer defers a write while Redis is away, and replays it some time after. Its
 * heartbeats can be held up, so one that was sent before the write may arrive after
 * the outage. A reader misses a heartbeat during the outage. It must not trust Redis
 * while a write that was deferred before that miss has yet to arrive.
 *
 * `clock` advances at each event that is compared with another. Not modelled: the two
 * seconds after which the reader stops waiting, and nodes that are not on the roster.
 *
 * Each of these flags drops one rule and gives a counterexample:
 * ARRIVAL_TIME  a report counts from when it arrives, and not from when it was sent
 * NO_QUEUE      a node reports whether or not it has deferred writes
 */
#define NONE 255

byte clock = 1;
bool away, wasAway;
byte reported;            /* the writer's score in the roster */
byte deferredAt = NONE;   /* of the write in the writer's queue */
chan heartbeats = [2] of { byte };

active proctype outage() {
  atomic { away = true; wasAway = true };
  away = false
}

active proctype writer() {
  atomic { away -> clock++; deferredAt = clock };
  atomic { !away -> deferredAt = NONE }
}

active proctype writersHeartbeats() {
  byte sent;
  do
  :: atomic {
       sent < 3 && nfull(heartbeats) -> sent++; clock++;
#ifdef NO_QUEUE
       heartbeats!clock
#else
       heartbeats!(deferredAt == NONE -> clock : 0)
#endif
     }
  od
}

active proctype redis() {
  byte report;
  do
  :: atomic {
       !away && nempty(heartbeats) -> heartbeats?report;
#ifdef ARRIVAL_TIME
       if :: report != 0 -> clock++; report = clock :: else fi;
#endif
       reported = (report > reported -> report : reported); report = 0
     }
  od
}

active proctype reader() {
  byte missedAt;
  atomic { away -> clock++; missedAt = clock };
  atomic { !away && reported >= missedAt -> assert(deferredAt == NONE || deferredAt > missedAt) }
}
