package loads

// GrowStack takes a new goroutine's stack from the smallest size, which a load
// always outgrows, to the next. Call it first thing on the goroutine. Growing
// costs thousands of instructions for each frame on the stack, so it is far
// cheaper there than deep in the load. A larger stack is left as it is.
//
//go:noinline
func GrowStack() {
	var room [1536]byte
	keep(room[:])
}

// keep stops the compiler from leaving its argument out of the caller's frame.
//
//go:noinline
func keep([]byte) {}
