package rtnl

import (
	"errors"

	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// chunkSize is how many requests go in one datagram. Should all fail, the errors
// still fit a receive buffer of the default size.
const chunkSize = 128

// A Batch is a list of changes to routes. They ask for no acknowledgment, so the
// kernel answers only those that fail.
type Batch struct {
	// messages are ready to send: the library would allocate for each, which costs a
	// quarter of the time that a large table takes. Each has its index as its sequence number.
	messages []byte
	ops      []fib.Op
	chunks   []int // where each begins in messages
}

// Queue adds a change to the batch.
func (b *Batch) Queue(op fib.Op, e *fib.Entry) {
	start, index := len(b.messages), len(b.ops)
	if index%chunkSize == 0 {
		b.chunks = append(b.chunks, start)
	}
	b.ops = append(b.ops, op)

	h := routeRequest(op, nil).Header
	m := native.AppendUint32(b.messages, 0) // the length, once it is known
	m = native.AppendUint16(m, uint16(h.Type))
	m = native.AppendUint16(m, uint16(h.Flags))
	m = native.AppendUint32(m, uint32(index))
	m = native.AppendUint32(m, 0) // the kernel knows the sender's port
	b.messages = appendRoute(m, op, e)
	native.PutUint32(b.messages[start:], uint32(len(b.messages)-start))
}

func (b *Batch) chunk(n int) []byte {
	if n+1 < len(b.chunks) {
		return b.messages[b.chunks[n]:b.chunks[n+1]]
	}
	return b.messages[b.chunks[n]:]
}

// Write sends a batch and empties it. An error beside the failures means that it
// is unknown whether other changes failed too.
func (c *Conn) Write(b *Batch) (failures []fib.Failure, lost error) {
	fail := func(index int, cause error) {
		if !harmless(b.ops[index], cause) {
			failures = append(failures, fib.Failure{Index: index, Err: cause})
		}
	}
	for n := range b.chunks {
		if err := c.writeDatagram(b.chunk(n)); err != nil {
			for index := n * chunkSize; index < min((n+1)*chunkSize, len(b.ops)); index++ {
				fail(index, err)
			}
		}
		for c.Waiting() {
			err := c.receive(func(Message) {})
			if refusal, ok := errors.AsType[*Error](err); ok && refusal.seq < uint32(len(b.ops)) {
				fail(int(refusal.seq), refusal)
			} else {
				lost = errors.Join(lost, err)
			}
		}
	}
	b.messages, b.ops, b.chunks = b.messages[:0], b.ops[:0], b.chunks[:0]
	return failures, lost
}

// harmless reports whether a change failed only for being done already.
func harmless(op fib.Op, err error) bool {
	return op == fib.Delete && (errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENOENT))
}
