package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestATraceIsMeasuredAndCharted(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "tiny.txt")
	require.NoError(t, os.WriteFile(path, []byte(strings.Repeat("a\nb\nc\n", 50)), 0o600))
	require.NoError(t, run([]string{"-only", "traces,concurrent,hotkeys", "-traces", path, "-charts", dir}))
	require.FileExists(t, filepath.Join(dir, "hit-rate.svg"))
}

func TestBadArgumentsAreNamed(t *testing.T) {
	for want, args := range map[string][]string{
		`no section is called "sped"`: {"-only", "sped"},
		"needs -traces":               {"-only", "traces"},
		"unexpected argument":         {"folder"},
		"must be positive":            {"-rounds", "0"},
	} {
		require.ErrorContains(t, run(args), want)
	}
}
