// Package deploy tells one deploy of a service from another. What a deploy leaves
// in Redis outlives it, and is right for the next only if certain options are the
// same. Some of those are functions, which cannot be compared, so this package
// makes fingerprints of them.
package deploy
