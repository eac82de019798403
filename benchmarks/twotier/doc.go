// Package twotier measures package tiered on a real redis-server, beside
// go-redis/cache, rueidisaside, go-redis's client-side cache and otter. Each
// benchmark starts its servers, runs the contenders in turn, round after round,
// and prints medians and ratios as Markdown tables:
//
//	go test ./twotier -bench . -timeout 20m
//
// To profile one contender in one scenario:
//
//	go test ./twotier -bench RedisHit/64/background -only '^tiered$' -cpuprofile cpu.out
package twotier
