package main

import (
	"context"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestEachCommandHasHelpWithExamples(t *testing.T) {
	s := site{T: t}
	overview := s.ok("-h")
	assert.Equal(t, overview, s.ok("help"))
	for _, c := range commands {
		help := s.ok(c.name, "-h")
		assert.Contains(t, overview, "  tiercache "+c.name)
		assert.Regexp(t, `(?s)Examples:.*tiercache .*`+c.name+`.*-redis URL`, help)
		assert.Equal(t, help, s.ok("help", c.name))
	}
}

// With no URL, none of these can reach a server.
func TestBadArgumentsAreExplained(t *testing.T) {
	for args, want := range map[string]string{
		"":                                  "name a command",
		"stats":                             `no command "stats"`,
		"status":                            "TIERCACHE_REDIS",
		"get product":                       "want: tiercache get CACHE KEY",
		"clear product 123":                 "want: tiercache clear CACHE",
		"clear product -tag a":              "clear takes no -tag",
		"invalidate product":                "to void the whole cache, use clear",
		"invalidate product -5":             "put -- before a key",
		"invalidate product -tag":           "needs an argument",
		"invalidate product 1\r":            "control character",
		"invalidate product -tag=":          "is empty",
		"invalidate product -quoted a":      "needs double quotes",
		"invalidate product -":              "standard input: no keys",
		"invalidate product -file none":     "none: no such file",
		"invalidate product 1 -column 2":    "need -file",
		"invalidate product main.go":        "put -file before it",
		"clear product -replica-lag -1s":    "from 0 to 24h",
		"status -interval 0":                "-interval must be",
		"status -timeout 0":                 "-timeout must be",
		"status -scan-limit 0":              "-scan-limit must be",
		"get product 1 -schema json":        "12 hex digits",
		"check a{b}":                        "not the name of a cache",
		"get c " + strings.Repeat("k", 2e4): "the limit is 16384",
	} {
		assert.Contains(t, site{T: t}.fails(strings.FieldsFunc(args, func(r rune) bool { return r == ' ' })...), want)
	}
}

func TestCtrlCEndsAWaitForStandardInput(t *testing.T) {
	stdin, typing := io.Pipe()
	defer typing.Close()
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	var stderr output
	assert.Equal(t, exitError, run(ctx, []string{"invalidate", "product", "-"}, process{stdin, io.Discard, &stderr, func(string) string { return "" }}))
	assert.Equal(t, "tiercache: interrupted\n", stderr.String())
}
