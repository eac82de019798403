//go:build !unix

package main

import "time"

func cpuTime() (used time.Duration, ok bool) { return 0, false }
