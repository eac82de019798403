/*
 * Lost history is noticed without asking which server answers.
 *
 * Writers write. At some moment a failover cuts the history short, and they write
 * on, so that the new history reuses the numbers of the lost writes. One node hears
 * some messages, of either history, and sends its claims with each heartbeat. A
 * heartbeat that begins after the failover must start a new epoch if the node had
 * kept a claim on a lost write, and must not if nothing was lost.
 *
 * A stamp stands for a hash of the stamp before it, the seq and a token, which is the
 * time. Here it is the list of tokens itself, in base 4. A token can be used twice, since
 * two servers' clocks can differ. A write that leaves the stamp as it was has token 0.
 *
 * Each of these flags drops one rule and gives a counterexample:
 * NO_STAMP   claims are held against seq alone
 * NO_CHAIN   a stamp is the token alone
 * ONE_CLAIM  a later message replaces a claim that it does not follow from
 */
#define WRITES 4
#define CLAIMS WRITES

byte seq;
short stampAt[WRITES + 1];   /* Redis's log */
short historyAt[WRITES + 1]; /* for the assertions: all that came up to each write */
bool failedOver, lostAny;

chan messages = [2] of { byte, short, short, short }; /* seq, the stamp before, the stamp, the history */

byte claimSeq[CLAIMS], claims;
short claimStamp[CLAIMS];
short heard[WRITES], heardSeq[WRITES];
byte heards;

active proctype writers() {
  byte token, made;
  do
  :: atomic {
       made < WRITES -> made++;
       if :: token = 1 :: token = 2 :: token = 0 fi;
       seq++;
#ifdef NO_CHAIN
       stampAt[seq] = (token == 0 -> stampAt[seq - 1] : token);
#else
       stampAt[seq] = (token == 0 -> stampAt[seq - 1] : stampAt[seq - 1] + (token << 2 * seq));
#endif
       historyAt[seq] = historyAt[seq - 1] + (token << 2 * seq);
       if
       :: nfull(messages) -> messages!seq, stampAt[seq - 1], stampAt[seq], historyAt[seq]
       :: skip
       fi;
       token = 0
     }
  :: atomic {
       !failedOver -> failedOver = true;
       do
       :: seq > 0 -> stampAt[seq] = 0; historyAt[seq] = 0; seq--; lostAny = true
       :: break
       od
     }
  od
}

active proctype subscriber() {
  byte n, i; short before, stamp, history;
  do
  :: atomic {
       messages?n, before, stamp, history;
       heard[heards] = history; heardSeq[heards] = n; heards++;
       do
#ifdef ONE_CLAIM
       :: i < claims && claimSeq[i] <= n -> break
#else
       :: i < claims && claimSeq[i] == n - 1 && claimStamp[i] == before -> break
#endif
       :: i == claims -> claims++; break
       :: else -> i++
       od;
       claimSeq[i] = n; claimStamp[i] = stamp;
       n = 0; i = 0; before = 0; stamp = 0; history = 0
     }
  od
}

active proctype heartbeat() {
  byte i; bool newEpoch, heardLostWrite;
  atomic {
    for (i : 0 .. CLAIMS - 1) {
#ifdef NO_STAMP
      newEpoch = newEpoch || i < claims && claimSeq[i] > seq;
#else
      newEpoch = newEpoch || i < claims && (claimSeq[i] > seq || stampAt[claimSeq[i]] != claimStamp[i]);
#endif
      heardLostWrite = heardLostWrite || i < heards && (heardSeq[i] > seq || historyAt[heardSeq[i]] != heard[i])
    }
    assert(!heardLostWrite || newEpoch);
    assert(lostAny || !newEpoch)
  }
}
