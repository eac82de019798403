package policy

import "unsafe"

// Config.Memory holds all the nodes, and then all the weights.
const (
	nodeBytes   = int(unsafe.Sizeof(node{}))
	weightBytes = int(unsafe.Sizeof(int64(0)))
)

// MemoryFor returns the size of a Config.Memory with room for IDs up to last.
func MemoryFor(last int) int { return (int(heads) + last + 1) * (nodeBytes + weightBytes) }

func arraysIn(memory []byte) ([]node, []int64) {
	room := len(memory) / (nodeBytes + weightBytes)
	nodes := unsafe.Slice((*node)(unsafe.Pointer(&memory[0])), room)
	weights := unsafe.Slice((*int64)(unsafe.Pointer(&memory[room*nodeBytes])), room)
	return nodes[:heads], weights[:heads]
}

// Unused returns the parts of Config.Memory that hold nothing now. The caller may zero them.
func (p *Policy) Unused() [2][]byte {
	if p.memory == nil {
		return [2][]byte{}
	}
	nodes, weights := p.memory[:cap(p.nodes)*nodeBytes], p.memory[cap(p.nodes)*nodeBytes:]
	return [2][]byte{nodes[len(p.nodes)*nodeBytes:], weights[len(p.weights)*weightBytes:]}
}
