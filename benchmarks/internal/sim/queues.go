package sim

// The queues that a key can be in. Some policies have names of their own for 1 to 4.
const (
	none = iota
	window
	probation
	protected

	heads = 5
)

// queues are circular lists over numbered keys. Key k is link k+heads.
type queues struct {
	links []link
	len   [heads]int
}

type link struct{ prev, next, queue int32 }

func newQueues(keys int) *queues {
	q := &queues{links: make([]link, heads+keys)}
	for head := range int32(heads) {
		q.links[head] = link{prev: head, next: head}
	}
	return q
}

func (q *queues) of(key int32) int32 { return q.links[key+heads].queue }

// oldest returns the first key of a queue that is not empty.
func (q *queues) oldest(queue int32) int32 { return q.links[queue].next - heads }

// newer returns the key after this one in its queue, or a negative number.
func (q *queues) newer(key int32) int32 { return q.links[key+heads].next - heads }

// move makes key the newest of a queue.
func (q *queues) move(key, queue int32) {
	i := key + heads
	if l := q.links[i]; l.queue != none {
		q.links[l.prev].next, q.links[l.next].prev = l.next, l.prev
		q.len[l.queue]--
	}
	q.links[i].queue = queue
	if queue != none {
		last := q.links[queue].prev
		q.links[i] = link{last, queue, queue}
		q.links[last].next, q.links[queue].prev = i, i
		q.len[queue]++
	}
}
