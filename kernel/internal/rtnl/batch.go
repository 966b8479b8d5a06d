package rtnl

import (
	"errors"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// chunkSize is how many requests go in one datagram. Should all fail, the errors
// still fit a receive buffer of the default size.
const chunkSize = 128

// A Batch is a list of changes to routes. They ask for no acknowledgment, so the
// kernel answers only those that fail.
type Batch struct {
	bodies  []byte // one after another
	changes []change
}

type change struct {
	op  fib.Op
	end int // of its body
}

// Queue adds a change to the batch.
func (b *Batch) Queue(op fib.Op, e *fib.Entry) {
	b.bodies = appendRoute(b.bodies, op, e)
	b.changes = append(b.changes, change{op, len(b.bodies)})
}

func (b *Batch) request(i int) netlink.Message {
	start := 0
	if i > 0 {
		start = b.changes[i-1].end
	}
	return routeRequest(b.changes[i].op, b.bodies[start:b.changes[i].end])
}

// Write sends a batch and empties it. An error beside the failures means that it
// is unknown whether other changes failed too.
func (c *Conn) Write(b *Batch) (failures []fib.Failure, err error) {
	for first := 0; first < len(b.changes); first += chunkSize {
		c.chunk = c.chunk[:0]
		for i := first; i < min(first+chunkSize, len(b.changes)); i++ {
			c.chunk = append(c.chunk, b.request(i))
		}
		err = errors.Join(err, c.writeChunk(func(i int, cause error) {
			if !harmless(b.changes[first+i].op, cause) {
				failures = append(failures, fib.Failure{Index: first + i, Err: cause})
			}
		}))
	}
	b.bodies, b.changes = b.bodies[:0], b.changes[:0]
	return failures, err
}

// writeChunk sends c.chunk, and calls fail with the index of each request that fails.
func (c *Conn) writeChunk(fail func(i int, cause error)) (lost error) {
	sent, err := c.conn.SendMessages(c.chunk)
	if err != nil {
		for i := range c.chunk {
			fail(i, err)
		}
		return nil
	}
	for c.Waiting() {
		err := c.receive(func(Message) {})
		refusal, refused := errors.AsType[*Error](err)
		if !refused {
			lost = errors.Join(lost, err)
		} else if i := refusal.seq - sent[0].Header.Sequence; i < uint32(len(sent)) {
			fail(int(i), refusal)
		}
	}
	return lost
}

// harmless reports whether a change failed only for being done already.
func harmless(op fib.Op, err error) bool {
	return op == fib.Delete && (errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENOENT))
}
