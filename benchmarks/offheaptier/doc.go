// Package offheaptier measures tiered's off-heap tier on a real Redis: a hit
// beside a Redis hit, and a sweep beside one without that tier.
//
//	go test ./offheaptier -bench .
package offheaptier
