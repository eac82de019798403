// Package invalidation carries writes between nodes: the channel names, the
// message format, the subscriber, and the queue of writes that Redis has not
// been told of yet.
//
// It is a part of package tiered, which is what programs import. Messages only
// make invalidation fast. Nothing here is relied on for safety: a heartbeat
// finds every message that was lost.
package invalidation
