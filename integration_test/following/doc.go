// Package following tests package follow from end to end, with the same tests on MariaDB
// and on PostgreSQL, and on MySQL if TIERCACHE_MYSQLD names its server program. The
// writers use plain SQL and never call a cache.
package following
