// Package stress measures how well a cache shields its database when something
// goes wrong: Redis or the process stalls, a key is hot, a load is slow, values
// or batches are large. It runs package tiered, go-redis/cache and rueidisaside
// with their default options, each on a redis-server of its own, and prints the
// loads and the latency of each scenario as Markdown:
//
//	go test ./stress -bench . -timeout 20m
//
// To run one contender in one scenario:
//
//	go test ./stress -bench Stress/flash -only tiered
package stress
