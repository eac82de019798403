package testserver

import (
	"io"
	"os"
	"os/exec"
	"testing"
)

// A Child is a process that a test talks to through its standard input and output.
type Child struct {
	Process *os.Process
	In      io.Writer
	Out     io.Reader
	exited  chan struct{}
}

// StartChild starts cmd, which shares this process's standard error and is killed when the test ends.
func StartChild(tb testing.TB, cmd *exec.Cmd) *Child {
	tb.Helper()
	c := new(Child)
	cmd.Stderr = os.Stderr
	var err error
	if c.In, err = cmd.StdinPipe(); err != nil {
		tb.Fatal(err)
	}
	if c.Out, err = cmd.StdoutPipe(); err != nil {
		tb.Fatal(err)
	}
	if c.exited, err = Spawn(cmd); err != nil {
		tb.Fatal(err)
	}
	c.Process = cmd.Process
	tb.Cleanup(c.Kill)
	return c
}

// Kill ends the process, and waits for that.
func (c *Child) Kill() {
	_ = c.Process.Kill() // it may have ended already
	<-c.exited
}
