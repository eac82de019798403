// Package codecs compares the libraries that could stand behind a binary codec.
// Each must work on any struct, so those that generate code are left out.
//
//	go test ./codecs -v -bench .
//
// The test shows which of them keep a time's offset.
package codecs
