// Package hits holds the benchmarks that the compare command builds on both the
// released library and the working tree. They may use only released names.
package hits
