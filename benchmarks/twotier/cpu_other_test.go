//go:build !unix

package twotier

// cpuNanos is not measured on this system.
func (*rig) cpuNanos() float64 { return 0 }
