// Package follow invalidates caches from the database's own log, so that a change
// reaches every node whoever made it: another service, a batch job or a person.
//
// Every node calls [Start] with the same [Tables]. The nodes choose one among them,
// the leader, to read the log, and replace it when it dies. A change that cannot be
// turned into keys, such as a TRUNCATE, clears the caches concerned.
//
// A cache with Consistency.FromCommit then never serves a value that is more than
// MaxStaleness behind the commit. While the leader is dead, frozen or behind, it reads
// from the database. Any other cache serves on, and shows the lag in Stats and Health.
//
// The modules tieredmysql and tieredpg provide the [Source]. docs/follow.md is the manual.
package follow
