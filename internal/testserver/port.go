package testserver

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// Ports come from below the range that systems give to outgoing connections,
// which could otherwise take the port of a server while it is down.
const (
	firstPort = 12000
	portCount = 8000
	busOffset = 10000 // a cluster node also listens this far above its port
)

// reservePort finds a free TCP port. Holding the UDP port of the same number
// keeps other tests off it, in this process or another, until the test ends.
func reservePort(tb testing.TB) int {
	tb.Helper()
	for range 100 {
		port := firstPort + rand.IntN(portCount)
		hold, err := net.ListenPacket("udp", net.JoinHostPort(host, strconv.Itoa(port)))
		if err != nil {
			continue
		}
		if isFree(port) && isFree(port+busOffset) {
			tb.Cleanup(func() { _ = hold.Close() })
			return port
		}
		_ = hold.Close()
	}
	tb.Fatalf("no free port from %d to %d", firstPort, firstPort+portCount-1)
	return 0
}

func isFree(port int) bool {
	listener, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
	return err == nil && listener.Close() == nil
}
