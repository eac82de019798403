// Package repocheck holds the tests that concern the repository as a whole:
// that the docs' code compiles and their links lead somewhere, and that packages
// import only what they may.
package repocheck
