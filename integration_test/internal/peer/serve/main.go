// Command serve is a peer.Node as a process, on the Redis server that its one
// argument names. It answers each JSON request on its input with a JSON reply.
package main

import (
	"context"
	"encoding/json"
	"log"
	"os"

	"github.com/tiercache/tiercache/integration_test/internal/peer"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: serve HOST:PORT")
	}
	node := peer.New(os.Args[1])
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for in.More() {
		var req peer.Request
		if err := in.Decode(&req); err != nil {
			log.Fatal(err)
		}
		if err := out.Encode(node.Do(context.Background(), req)); err != nil {
			log.Fatal(err)
		}
	}
}
