/*
 * The core of the protocol for one key: two writers, one observed node, lossy
 * pub/sub, and a Redis that may evict anything but the partition record.
 *
 * Each of these flags drops one rule and gives a counterexample:
 * NO_LEASE NO_FLOOR NO_FLIGHT NO_WAIT BLIND_STORE BLIND_SET.
 * SECOND_NODE adds a node that only fills. It passes too, and needs gcc -DCOLLAPSE.
 *
 * Time is modelled by `acked`: a check sent when acked == n covers database versions
 * up to n. Not modelled: TTLs, tags, and Update's own local install. history.pml has
 * epochs, and roster.pml deferred writes.
 */
#define NONE 255

byte db, acked;
byte seq = 1, version, value = NONE, lease;     /* Redis */
chan messages = [2] of { byte, bool };          /* sequence number, concerns our key */

bool present;                                   /* the observed node's entry */
byte eValue, eVersion, eAsOf, eChecked;
byte pHeard = 1, pFloor = 1, pProven;              /* its view of the partition */
bool inFlight;
byte flightHeard;

inline announce(ours) {
  seq++;
  if
  :: nfull(messages) -> messages!seq, ours
  :: skip
  fi
}

inline invalidate() { announce(true); version = seq; value = NONE; lease = 0 }

inline evict() { present = false; eValue = 0; eVersion = 0; eAsOf = 0; eChecked = 0 }

inline acknowledge(n) { acked = (n > acked -> n : acked) }

active [2] proctype writer() {
  byte wrote, began;
  if
  :: atomic { db++; wrote = db };                               /* Invalidate */
     atomic { invalidate(); acknowledge(wrote); wrote = 0 }
  :: atomic { invalidate(); began = seq };                      /* Update */
     atomic { db++; wrote = db };
     atomic {
#ifdef BLIND_STORE
       began = version;
#endif
       if
       :: version == began -> invalidate(); value = wrote
       :: else -> invalidate()
       fi;
       acknowledge(wrote); wrote = 0; began = 0
     }
  :: atomic { _pid == 0 -> db++; wrote = db; began = seq };     /* Set, whose one script may come late */
     atomic {
#ifdef BLIND_SET
       began = seq;
#endif
       if
       :: seq == began || version != 0 && version <= began -> invalidate(); value = wrote
       :: else -> invalidate()
       fi;
       acknowledge(wrote); wrote = 0; began = 0
     }
  fi
}

active proctype environment() {
  if
  :: atomic { announce(false) }
  :: version = 0
  :: value = NONE
  :: lease = 0
  fi
}

inline fill(v, stored) {
#ifdef NO_LEASE
  stored = true;
#else
  stored = (lease == _pid);
#endif
  if
  :: stored -> lease = 0; value = v; version = (version == 0 -> seq : version)
  :: else
  fi
}

#ifdef SECOND_NODE
active proctype otherNode() {
  byte v; bool stored;
  atomic { (value == NONE || version == 0) && lease == 0 -> lease = _pid };
  v = db;
  atomic { fill(v, stored); v = 0; stored = false }
}
#endif

active proctype reader() {
  byte v, ver, asOf, sent; bool stored;
  atomic { inFlight = true; flightHeard = 0; sent = acked };
  if
  :: atomic { value != NONE && version != 0 -> v = value; ver = version; asOf = seq }
  :: atomic { (value == NONE || version == 0) && lease == 0 -> lease = _pid };
     v = db;
     atomic { fill(v, stored); if :: stored -> ver = version; asOf = seq :: else fi }
  :: v = db                                                     /* Redis unreachable */
  fi;
  atomic {
#ifdef NO_FLIGHT
    flightHeard = 0;
#endif
    if
    :: asOf >= flightHeard -> present = true; eValue = v; eVersion = ver; eAsOf = asOf; eChecked = sent
    :: else
    fi;
    inFlight = false; v = 0; ver = 0; asOf = 0; sent = 0; stored = false; flightHeard = 0
  };
  atomic { present && eVersion != 0 -> sent = acked };          /* version check or sweep */
  atomic { ver = version; asOf = seq };
  atomic {
    if
    :: present && ver == eVersion -> eAsOf = asOf; eChecked = sent
    :: else -> evict()
    fi;
    ver = 0; asOf = 0; sent = 0
  }
}

active proctype subscriber() {
  byte n; bool ours;
  do
  :: atomic {
       messages?n, ours;
       if
       :: n > pHeard + 1 -> pFloor = n; pHeard = n
       :: n == pHeard + 1 -> pHeard = n
       :: else
       fi;
       if :: ours && present && eAsOf < n -> evict() :: else fi;
       if :: ours && inFlight && n > flightHeard -> flightHeard = n :: else fi;
       n = 0; ours = false
     }
  od
}

active proctype heartbeat() {
  byte sent, n;
  sent = acked;
  n = seq;
  atomic {
#ifndef NO_WAIT
    if :: pHeard < n -> pFloor = n; pHeard = n :: else fi;         /* gave up waiting */
#endif
    pProven = sent; sent = 0; n = 0
  }
}

#ifdef NO_FLOOR
#define covered (eAsOf > 0)
#else
#define covered (eAsOf >= pFloor)
#endif

#define redisFresh (value == NONE || version == 0 || value >= acked)
#define localFresh (!present || (eValue >= eChecked && (!covered || eValue >= pProven)))

active proctype monitor() {
  atomic { !(redisFresh && localFresh) -> assert(false) }
}
