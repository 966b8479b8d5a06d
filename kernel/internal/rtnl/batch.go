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
	buf []byte
	ops []fib.Op
}

// Queue adds a change to the batch.
func (b *Batch) Queue(op fib.Op, e *fib.Entry) {
	b.buf = appendRoute(b.buf, op, e, 0)
	b.ops = append(b.ops, op)
}

// Write sends a batch and empties it. An error beside the failures means that it
// is unknown whether other changes failed too.
func (c *Conn) Write(b *Batch) (failures []fib.Failure, err error) {
	rest := b.buf
	for first := 0; first < len(b.ops); first += chunkSize {
		count, size := min(chunkSize, len(b.ops)-first), 0
		for range count {
			size += int(native.Uint32(rest[size:]))
		}
		base := c.seq + 1
		fail := func(seq uint32, err error) {
			if i := seq - base; i < uint32(count) && !harmless(b.ops[first+int(i)], err) {
				failures = append(failures, fib.Failure{Index: first + int(i), Err: err})
			}
		}
		if sendErr := c.send(rest[:size]); sendErr != nil {
			for i := range uint32(count) {
				fail(base+i, sendErr)
			}
		}
		err = errors.Join(err, c.collect(fail))
		rest = rest[size:]
	}
	b.buf, b.ops = b.buf[:0], b.ops[:0]
	return failures, err
}

// collect passes on the errors that are waiting.
func (c *Conn) collect(fail func(seq uint32, err error)) (lost error) {
	for {
		b, err := c.receive()
		if errors.Is(err, ErrLost) {
			lost = err
			continue
		}
		if b == nil {
			return errors.Join(lost, err)
		}
		for m := range messages(b) {
			if m.Type != unix.NLMSG_ERROR {
				continue
			}
			if err := parseError(m); err != nil {
				fail(m.Seq, err)
			}
		}
	}
}

// harmless reports whether a change failed only for being done already.
func harmless(op fib.Op, err error) bool {
	return op == fib.Delete && (errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENOENT))
}
