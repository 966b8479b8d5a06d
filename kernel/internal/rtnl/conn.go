package rtnl

import (
	"errors"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

var (
	errInterrupted = errors.New("the kernel's list changed while it was read")
	errNoReply     = errors.New("no reply from the kernel")
)

// A Conn makes requests. Between two of them, nothing waits in its socket.
type Conn struct {
	socket
	release release
}

// Dial opens a connection in the network namespace of the calling thread.
func Dial() (*Conn, error) { return dialConn(unix.NETLINK_ROUTE) }

func dialConn(protocol int) (*Conn, error) {
	s, err := dial(protocol, 0, 1<<20)
	if err != nil {
		return nil, err
	}
	_ = s.conn.SetOption(netlink.ExtendedAcknowledge, true) // before Linux 4.12, refusals go unexplained
	return &Conn{socket: s, release: runningRelease()}, nil
}

func request(kind netlink.HeaderType, flags netlink.HeaderFlags, body []byte) netlink.Message {
	return netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | flags}, Data: body}
}

// send sends one request, to which the kernel must reply.
func (c *Conn) send(m netlink.Message) error {
	if _, err := c.conn.Send(m); err != nil {
		return err
	}
	if !c.Waiting() {
		return errNoReply
	}
	return nil
}

// change makes one change, and returns the kernel's verdict.
func (c *Conn) change(m netlink.Message) error {
	m.Header.Flags |= netlink.Acknowledge
	_, err := c.ask(m)
	return err
}

// ask sends a request that has a single reply, and returns the body of that.
func (c *Conn) ask(m netlink.Message) (body []byte, err error) {
	if err := c.send(m); err != nil {
		return nil, err
	}
	defer c.discard()
	err = c.receive(func(reply Message) { body = reply.Body })
	return body, err
}

// dump lists the kernel's objects of a kind. If the list changes meanwhile, it
// calls reset and starts again.
func (c *Conn) dump(kind netlink.HeaderType, family uint8, headerSize int, reset func(), each func(Message)) error {
	const attempts = 10
	header := make([]byte, headerSize)
	header[0] = family
	for range attempts {
		reset()
		if err := c.send(request(kind, netlink.Dump, header)); err != nil {
			return err
		}
		var interrupted bool
		err := c.receiveDump(func(m Message) {
			interrupted = interrupted || m.Flags&unix.NLM_F_DUMP_INTR != 0
			each(m)
		})
		c.discard()
		if err != nil || !interrupted {
			return err
		}
	}
	return errInterrupted
}
