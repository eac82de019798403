// Package tieredpg lets package follow read the log of PostgreSQL 15 or later, by
// logical replication.
//
// # What the server needs
//
// The server needs wal_level=logical, and the user needs the REPLICATION attribute.
// Each table needs a primary key, or REPLICA IDENTITY FULL if a rule reads any other
// column. The follower reads one publication through one slot, both named tiercache_
// and then the follower's name. Whatever is missing, [follow.Start] returns the
// statement that provides it.
//
// # What it leaves on the server
//
// A slot keeps the log that has not been read, also while no node is running, so set
// max_slot_wal_keep_size. To stop following for good, stop the nodes and run:
//
//	SELECT pg_drop_replication_slot('tiercache_NAME');
//	DROP PUBLICATION tiercache_NAME;
//
// The follower changes no table. It writes about ten small messages a second to the
// log, and learns how far behind it is from when they come back.
package tieredpg
