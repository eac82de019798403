// Package local is a concurrent in-memory cache with a W-TinyLFU policy.
package local
