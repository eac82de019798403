//go:build unix

package twotier

import "syscall"

// cpuNanos returns the CPU time that this process has used.
func (r *rig) cpuNanos() float64 {
	var usage syscall.Rusage
	r.check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return float64(usage.Utime.Nano() + usage.Stime.Nano())
}
