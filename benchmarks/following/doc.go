// Package following measures package follow on a real Redis, MariaDB and
// PostgreSQL, and on MySQL if TIERCACHE_MYSQLD names its mysqld. It prints
// Markdown tables:
//
//	go test ./following -bench .
//	go test ./following -bench Backlog/PostgreSQL
package following
