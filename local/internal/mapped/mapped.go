// Package mapped gets memory from the operating system, outside the Go heap. A
// page of it takes up room only once it has been written.
//
// Where there is no mmap, or with the build tag nommap, the memory is a slice on
// the Go heap. The collector does not look into that either, but does count it.
package mapped

import (
	"errors"
	"os"
)

// File returns size zero bytes that are backed by a new file in dir. The file
// has no name, and its space is freed by [Free] or when the process ends.
func File(dir string, size int) ([]byte, error) {
	if !Supported {
		return nil, errors.ErrUnsupported
	}
	f, err := os.CreateTemp(dir, "offheap-")
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if err := os.Remove(f.Name()); err != nil {
		return nil, err
	}
	// A write to a mapped page for which the disk has no room would kill the process.
	if err := reserve(f, size); err != nil {
		return nil, err
	}
	return mapFile(f, size)
}

// fill is a reserve for any file system.
func fill(f *os.File, size int) error {
	zeros := make([]byte, min(size, 1<<20))
	for ; size > 0; size -= len(zeros) {
		if _, err := f.Write(zeros[:min(size, len(zeros))]); err != nil {
			return err
		}
	}
	return nil
}
