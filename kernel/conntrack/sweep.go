package conntrack

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	// batchSize is how many requests are sent at once. Their replies must fit the
	// socket's buffer.
	batchSize = 32
	// datagramSize is the most that the kernel puts in one datagram of a dump.
	datagramSize = 32 << 10
	// patience bounds the wait for a reply that the kernel has dropped.
	patience = 10 * time.Second
	// mostArrivals bounds the memory that a flood of sources can take.
	mostArrivals = 4096
)

// A sweep is one pass over the table.
type sweep struct {
	moves []Move
	// A socket that is dumping can do nothing else.
	dump, deletions, routes *netlink.Conn

	suspects []suspect
	arrivals map[netip.Addr]int
	deleted  int
}

// A suspect is a flow that is to go, if the kernel routes it by one of the hops.
type suspect struct {
	flow
	hops []Hop
}

func openSweep(moves []Move) (*sweep, error) {
	s := &sweep{moves: moves, arrivals: make(map[netip.Addr]int)}
	var failures [3]error
	config := &netlink.Config{MessageBufferSize: datagramSize}
	s.dump, failures[0] = netlink.Dial(unix.NETLINK_NETFILTER, config)
	s.deletions, failures[1] = netlink.Dial(unix.NETLINK_NETFILTER, config)
	s.routes, failures[2] = netlink.Dial(unix.NETLINK_ROUTE, config)
	err := errors.Join(failures[:]...)
	if err == nil {
		return s, nil
	}
	s.close()
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return nil, ErrNoNetlink
	}
	return nil, err
}

func (s *sweep) close() {
	for _, conn := range [...]*netlink.Conn{s.dump, s.deletions, s.routes} {
		if conn != nil {
			conn.Close()
		}
	}
}

func (s *sweep) run(ctx context.Context, is4 bool) error {
	if _, err := s.dump.Send(dumpRequest(is4)); err != nil {
		return err
	}
	for m, err := range s.dump.ReceiveIter() {
		if errors.Is(err, unix.EINVAL) { // the answer to a subsystem that is not there
			return ErrNoNetlink
		}
		if err == nil {
			err = errors.Join(ctx.Err(), s.examine(m.Data))
		}
		if err != nil {
			return err
		}
	}
	return s.settle()
}

func (s *sweep) examine(entry []byte) error {
	f, ok := parseFlow(entry)
	if !ok {
		return nil
	}
	if hops := unsuited(&f, s.moves); len(hops) > 0 {
		s.suspects = append(s.suspects, suspect{f, hops})
	}
	if len(s.suspects) < batchSize {
		return nil
	}
	return s.settle()
}

// settle asks the kernel which way each suspect goes, and deletes the guilty. One that
// a longer route or another program's rule takes elsewhere is left alone.
func (s *sweep) settle() error {
	suspects := s.suspects
	s.suspects = s.suspects[:0]
	var lookups, deletions []netlink.Message
	for _, f := range suspects {
		arrival, err := s.arrival(f.from.Addr())
		if err != nil {
			return err
		}
		lookups = append(lookups, flowLookup(&f.flow, arrival))
	}
	err := exchange(s.routes, lookups, func(i int, reply []byte, _ error) error { // a refusal means no route
		if slices.ContainsFunc(suspects[i].hops, parseRoute(reply).takes) {
			deletions = append(deletions, deleteRequest(&suspects[i].flow))
		}
		return nil
	})
	if err != nil {
		return err
	}
	return exchange(s.deletions, deletions, func(_ int, _ []byte, refusal error) error {
		if refusal == nil {
			s.deleted++
		}
		if errors.Is(refusal, unix.ENOENT) { // it has expired meanwhile
			return nil
		}
		return refusal
	})
}

// arrival guesses the link on which packets from a source come in: the one by which a
// reply would leave. It returns 0 for the router's own.
func (s *sweep) arrival(source netip.Addr) (ifindex int, err error) {
	if ifindex, known := s.arrivals[source]; known {
		return ifindex, nil
	}
	err = exchange(s.routes, []netlink.Message{plainLookup(source)}, func(_ int, reply []byte, _ error) error {
		if back := parseRoute(reply); back.kind != unix.RTN_LOCAL {
			ifindex = back.ifindex
		}
		return nil
	})
	if len(s.arrivals) == mostArrivals {
		clear(s.arrivals)
	}
	s.arrivals[source] = ifindex
	return ifindex, err
}

// exchange sends requests that get one reply each, and passes on each reply, or the
// kernel's refusal.
func exchange(conn *netlink.Conn, requests []netlink.Message, take func(i int, reply []byte, refusal error) error) error {
	if len(requests) == 0 {
		return nil
	}
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	if _, err := conn.SendMessages(requests); err != nil {
		return err
	}
	for i := range requests {
		var reply []byte
		messages, err := conn.Receive()
		if err != nil && !isRefusal(err) {
			return err
		}
		if len(messages) > 0 {
			reply = messages[0].Data
		}
		if err := take(i, reply, err); err != nil {
			return err
		}
	}
	return nil
}

// isRefusal tells the kernel's answer to a request from a failure of the socket.
func isRefusal(err error) bool {
	op, ok := errors.AsType[*netlink.OpError](err)
	if !ok {
		return false
	}
	_, bare := op.Err.(unix.Errno) //nolint:errorlint // A failed system call's comes wrapped.
	return bare
}
