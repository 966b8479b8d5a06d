// Package ubus is a client of OpenWrt's message bus. It calls and serves
// objects, subscribes to them, and sends and hears events.
//
// ubus carries tables of blobmsgs, which have JSON's data model. Go values cross
// it in their JSON form, so one set of struct tags serves both.
//
// Objects and subscriptions last as long as their Conn. [Maintain] makes a new
// one whenever ubusd restarts.
package ubus

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"shinar/agent/internal/clients/localsock"
)

// DefaultSocket is where ubusd listens.
const DefaultSocket = "/var/run/ubus/ubus.sock"

const (
	// timeout bounds a request. ubusd does not answer for an object that dies
	// in the middle of a call.
	timeout = 5 * time.Second

	// maxWaitingCalls is how many calls to our objects may wait their turn.
	maxWaitingCalls = 64
)

// ErrClosed is wrapped by the error of a request whose connection has ended.
var ErrClosed = errors.New("lost the connection to ubusd")

// Conn is a connection to ubusd. Its methods may be called from any goroutine.
type Conn struct {
	socket stream
	calls  chan func() // calls to our objects, served one at a time
	done   chan struct{}
	err    error         // why done is closed
	closed chan struct{} // once the last call is served and the socket closed

	mu       sync.Mutex
	seq      uint16
	requests map[uint16]*request
	objects  map[objectID]receiver
	unsent   error // of the write that ended the connection
}

// A receiver takes the invocations of one of our objects. It runs on the
// goroutine that reads the socket, so it must not wait.
type receiver func(*message)

// A request is answered by any number of data messages and then a status.
type request struct {
	peer   uint32
	adds   receiver // of the object that the request creates, if any
	answer message  // the last data message
	status chan Status
}

// A stream is the socket to ubusd.
type stream interface {
	io.ReadWriteCloser
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// Dial connects to ubusd.
func Dial(path string) (*Conn, error) {
	socket, err := localsock.Connect(path)
	if err != nil {
		return nil, err
	}
	return open(socket)
}

func open(socket stream) (*Conn, error) {
	in := bufio.NewReader(socket)
	_ = socket.SetReadDeadline(time.Now().Add(timeout))
	hello, err := readMessage(in)
	if err == nil && hello.kind != msgHello {
		err = errMalformed
	}
	if err != nil {
		socket.Close()
		return nil, fmt.Errorf("no greeting from ubusd: %w", err)
	}
	_ = socket.SetReadDeadline(time.Time{})
	c := &Conn{
		socket:   socket,
		calls:    make(chan func(), maxWaitingCalls),
		done:     make(chan struct{}),
		closed:   make(chan struct{}),
		requests: map[uint16]*request{},
		objects:  map[objectID]receiver{},
	}
	go c.read(in)
	go func() {
		defer close(c.closed)
		defer socket.Close()
		for serve := range c.calls {
			serve()
		}
	}()
	return c, nil
}

// Close hangs up, which withdraws the connection's objects. It first serves the
// calls that it has read, whose callers would otherwise wait out their timeouts.
func (c *Conn) Close() {
	_ = c.socket.SetReadDeadline(time.Now())
	<-c.closed
}

// Done is closed once the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err waits until the connection has ended, and says why it did.
func (c *Conn) Err() error {
	<-c.done
	return c.err
}

func (c *Conn) read(in *bufio.Reader) {
	defer close(c.done)
	defer close(c.calls)
	for {
		m, err := readMessage(in)
		if err != nil {
			c.mu.Lock()
			c.err = fmt.Errorf("%w: %w", ErrClosed, cmp.Or(c.unsent, err))
			c.mu.Unlock()
			return
		}
		switch m.kind {
		case msgData, msgStatus:
			c.answered(m)
		case msgInvoke:
			c.invoked(m)
		}
	}
}

func (c *Conn) answered(m *message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch r := c.requests[m.seq]; {
	case r == nil || r.peer != m.peer: // it has timed out
	case m.kind == msgStatus:
		delete(c.requests, m.seq)
		r.status <- m.status
	default:
		r.answer = *m
		// The very next message may be a call to the new object.
		if r.adds != nil {
			c.objects[m.object] = r.adds
		}
	}
}

func (c *Conn) invoked(m *message) {
	c.mu.Lock()
	receive := c.objects[m.object]
	c.mu.Unlock()
	if receive == nil {
		c.finish(m, ErrNotFound)
		return
	}
	receive(m)
}

// finish ends an invocation. Events come from ubusd itself, and take no answer.
func (c *Conn) finish(call *message, status Status) {
	if call.peer != 0 && !call.noReply {
		_ = c.write(&message{kind: msgStatus, seq: call.seq, peer: call.peer, object: call.object, status: status})
	}
}

// write sends a message. Part of one would garble the stream, so a failure ends
// the connection, and is reported by Err.
func (c *Conn) write(m *message) error {
	b, err := m.encode()
	if err != nil {
		return err
	}
	_ = c.socket.SetWriteDeadline(time.Now().Add(timeout))
	if _, err := c.socket.Write(b); err != nil {
		c.mu.Lock()
		c.unsent = cmp.Or(c.unsent, err)
		c.mu.Unlock()
		c.socket.Close()
		return fmt.Errorf("%w: %w", ErrClosed, err)
	}
	return nil
}

// ask sends a request and waits for its answer.
func (c *Conn) ask(m message, adds receiver) (*message, error) {
	r := &request{peer: m.peer, adds: adds, status: make(chan Status, 1)}
	c.mu.Lock()
	c.seq++
	m.seq = c.seq
	c.requests[m.seq] = r
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.requests, m.seq)
	}()

	if err := c.write(&m); err != nil {
		return nil, err
	}
	select {
	case status := <-r.status:
		if status != 0 {
			return nil, status
		}
		return &r.answer, nil
	case <-c.done:
		return nil, c.err
	case <-time.After(timeout):
		return nil, ErrTimeout
	}
}

func (c *Conn) lookup(object string) (objectID, error) {
	answer, err := c.ask(message{kind: msgLookup, path: object}, nil)
	if err != nil {
		return 0, err
	}
	return answer.object, nil
}

func (c *Conn) invoke(object objectID, method string, args any) (Fields, error) {
	data, err := Encode(args)
	if err != nil {
		return nil, err
	}
	answer, err := c.ask(message{kind: msgInvoke, peer: uint32(object), object: object, method: method, data: data}, nil)
	if err != nil {
		return nil, err
	}
	return answer.data, nil
}

// Call calls a method of an object. args may be nil. If there is no such object,
// the error wraps ErrNotFound.
func (c *Conn) Call(object, method string, args any) (reply Fields, err error) {
	id, err := c.lookup(object)
	if err == nil {
		reply, err = c.invoke(id, method, args)
	}
	if err != nil {
		return nil, fmt.Errorf("ubus call %s %s: %w", object, method, err)
	}
	return reply, nil
}
