// Package transactions tests tiered.Transact against real databases and a real
// Redis. It has no code but its tests.
//
// One suite runs with database/sql on MariaDB and with pgx on PostgreSQL. The
// recipe files hold the code that a service needs for each of them, and for GORM.
//
// A test skips if its servers are not installed, and fails instead if the
// environment has CI=true.
package transactions
