//go:build unix

package testserver

import (
	"os"
	"os/exec"
	"syscall"
	"testing"
)

// nobody is the customary id of the user, and of the group, that own nothing.
const nobody = 65534

// dropRoot, in a process of root's, makes cmd run as a user who owns only dir.
func dropRoot(tb testing.TB, cmd *exec.Cmd, dir string) {
	tb.Helper()
	if os.Geteuid() != 0 {
		return
	}
	if err := os.Chown(dir, nobody, nobody); err != nil {
		tb.Fatal(err)
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
}
