//go:build !linux || nommap

package mapped

import "os"

//nolint:unused // only systems with mmap call it
func advise([]byte, bool) {}

// Release does nothing here: the standard library has madvise only for Linux.
func Release([]byte) {}

// reserve gives an empty file size bytes of the disk.
func reserve(f *os.File, size int) error { return fill(f, size) }
