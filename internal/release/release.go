// Package release gives tests and benchmarks the source of the last release, from
// the history of the repository that the working directory is in. The file
// commit.txt names the release, for this package and for the scripts in .ci.
package release

import (
	"archive/zip"
	"bytes"
	"context"
	_ "embed" // for commit.txt
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

//go:embed commit.txt
var commit string

// ErrNoHistory means that git is missing, or that the working directory is not
// in a clone that has the released commit. A shallow clone may lack it.
var ErrNoHistory = errors.New("the released commit is not at hand")

// Commit returns the hash of the released commit.
func Commit() string { return strings.TrimSpace(commit) }

// WorkingTree returns the top folder of the repository.
func WorkingTree(ctx context.Context) (string, error) {
	top, err := git(ctx, "rev-parse", "--show-toplevel")
	return strings.TrimSpace(string(top)), err
}

// Extract writes the files of the released commit into dir, which must not hold
// any of them yet. It leaves the repository as it is.
func Extract(ctx context.Context, dir string) error {
	top, err := WorkingTree(ctx)
	if err != nil {
		return err
	}
	archive, err := git(ctx, "-C", top, "archive", "--format=zip", "-0", Commit())
	if err != nil {
		return err
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return fmt.Errorf("read git's archive: %w", err)
	}
	return os.CopyFS(dir, files)
}

func git(ctx context.Context, args ...string) ([]byte, error) {
	var complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, "git", args...)
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%w: %s: %w: %s", ErrNoHistory, cmd, err, bytes.TrimSpace(complaint.Bytes()))
	}
	return out, nil
}
