package rtnl

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

// chunkSize is how many requests go in one datagram. Should all fail, the errors
// still fit a receive buffer of the default size.
const chunkSize = 128

// A kernel that runs short of routes gets so long to refill, so many times in a batch.
const (
	refillPause = 2 * time.Millisecond
	maxPauses   = 100
)

// A Batch is a list of changes to routes. They ask for no acknowledgment, so the
// kernel answers only those that fail.
type Batch struct {
	// messages are ready to send: the library would allocate for each, which costs a
	// quarter of the time that a large table takes. Each has its index as its sequence number.
	messages []byte
	changes  []change
	ipv6     bool
}

type change struct {
	op         fib.Op
	start, end int32 // in messages
}

// Queue adds a change to the batch.
func (b *Batch) Queue(op fib.Op, e *fib.Entry) {
	start, index := len(b.messages), len(b.changes)
	h := routeRequest(op, nil).Header
	m := native.AppendUint32(b.messages, 0) // the length, once it is known
	m = native.AppendUint16(m, uint16(h.Type))
	m = native.AppendUint16(m, uint16(h.Flags))
	m = native.AppendUint32(m, uint32(index))
	m = native.AppendUint32(m, 0) // the kernel knows the sender's port
	b.messages = appendRoute(m, op, e)
	native.PutUint32(b.messages[start:], uint32(len(b.messages)-start))
	b.changes = append(b.changes, change{op, int32(start), int32(len(b.messages))})
	b.ipv6 = b.ipv6 || e.Dst.Addr().Is6()
}

// Write sends a batch and empties it. An error beside the failures means that it
// is unknown whether other changes failed too.
func (c *Conn) Write(b *Batch) (failures []fib.Failure, lost error) {
	return b.drain(c.release, c.writeChunk)
}

type chunkWriter func(b *Batch, first, end int) (failures []fib.Failure, lost error)

// drain hands the batch to write, in the chunks that a kernel of this release can take.
func (b *Batch) drain(r release, write chunkWriter) (failures []fib.Failure, lost error) {
	size, pauses := chunkSize, 0
	if b.ipv6 && r.runsShortOfRoutes() {
		size, pauses = 1, maxPauses // one at a time, so that trying again keeps their order
	}
	for first := 0; first < len(b.changes); {
		failed, err := write(b, first, min(first+size, len(b.changes)))
		lost = errors.Join(lost, err)
		if pauses > 0 && len(failed) == 1 && errors.Is(failed[0].Err, unix.ENOMEM) {
			pauses--
			time.Sleep(refillPause)
			continue
		}
		failures = append(failures, failed...)
		first += size
	}
	*b = Batch{messages: b.messages[:0], changes: b.changes[:0]}
	return failures, lost
}

// writeChunk sends the changes from first up to end.
func (c *Conn) writeChunk(b *Batch, first, end int) (failures []fib.Failure, lost error) {
	if err := c.writeDatagram(b.messages[b.changes[first].start:b.changes[end-1].end]); err != nil {
		for index := first; index < end; index++ {
			failures = append(failures, fib.Failure{Index: index, Err: err})
		}
	}
	for c.Waiting() {
		err := c.receive(func(Message) {})
		refusal, refused := errors.AsType[*Error](err)
		if !refused || refusal.seq >= uint32(len(b.changes)) {
			lost = errors.Join(lost, err)
		} else if !harmless(b.changes[refusal.seq].op, refusal) {
			failures = append(failures, fib.Failure{Index: int(refusal.seq), Err: refusal})
		}
	}
	return failures, lost
}

// harmless reports whether a change failed only for being done already.
func harmless(op fib.Op, err error) bool {
	return op == fib.Delete && (errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENOENT))
}
