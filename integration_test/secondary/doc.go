// Package secondary holds indexes and lists to the promise, with a seeded model
// test on MariaDB, several nodes and a Redis that fails.
package secondary
