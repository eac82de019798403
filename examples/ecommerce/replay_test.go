package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/internal/testserver"
)

func TestReplayKeepsTheBound(t *testing.T) {
	t.Parallel()
	for name, redis := range map[string]func(*testing.T) string{
		"embedded": func(*testing.T) string { return "" },
		"server":   func(t *testing.T) string { return testserver.Start(t).URL() },
		"Sentinel": func(t *testing.T) string {
			return "redis://" + testserver.StartSentinel(t).Addrs()[0] + "?master_name=" + testserver.MasterName
		},
	} {
		t.Run(name, func(t *testing.T) {
			out, log := command(t, exitOK, "replay", writeTrace(t, 1000, 20), "-products", "10", "-redis", redis(t), "-redis-budget", "5s")
			assert.Contains(t, log, "100%  1000 of 1000 requests")
			for _, want := range []string{
				`1000 requests for 20 keys, folded onto 10 products`, `990 reads and 10 price changes`,
				`hit rate +L1 [1-9]`, `database reads +[1-9]`, `read latency +p50 .*, p99 `,
				`propagation delay +p50 `, `reads past the bound +0\n`, `PASS`,
			} {
				assert.Regexp(t, want, out)
			}
		})
	}
}

func TestReplayFailsIfReadsDo(t *testing.T) {
	t.Parallel()
	out, _ := command(t, exitMissed, "replay", "-products", "10", "-max-loads", "0.01", writeTrace(t, 10, 10))
	assert.Regexp(t, `FAIL: \d reads and 0 writes failed`, out)
}
