// Package versioning holds the rules by which a node decides whether a cached
// value is current. It does no I/O and reads no clock: time is an argument.
//
// It is a part of package tiered, which is what programs import.
//
// Every write takes the next [Position] in its partition's history. A local
// entry carries a [Stamp] that says where and when it was last known to be
// current. A node's [View] of the partition turns messages and heartbeats into
// a [Proof], which extends that knowledge without asking about the entry.
//
// Some writes cannot be applied to an entry directly. An [Overlap] remembers
// those to a key that is still being read, and [Cuts] the bulk invalidations,
// which are Clear and writes to tags. A [Witness] remembers the positions that
// the node has seen, so that Redis's loss of one is noticed.
//
// Only Witness is safe for concurrent use.
package versioning
