// Package keyname helps to name keys that are not strings or integers. A [Form]
// names UUIDs and other byte arrays, and a [Memo] remembers the names that a
// function has given, so that a hit need not call it.
//
// Both take a key as a pointer to its memory, which they do not keep. So they
// are compiled once for all key types, and the key stays on its caller's stack.
package keyname
