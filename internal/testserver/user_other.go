//go:build !unix

package testserver

import (
	"os/exec"
	"testing"
)

func dropRoot(testing.TB, *exec.Cmd, string) {}
