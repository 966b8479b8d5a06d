package ndisc

import (
	"shinar/agent/internal/system/poll"
)

// A Port is a Socket in the loop's poller, which is open only while it is needed.
type Port struct {
	poller  *poll.Poller
	deliver func(Packet)
	socket  *Socket
	err     error // why it could not be opened
}

// NewPort returns a closed Port, which will hand what it hears to deliver.
func NewPort(poller *poll.Poller, deliver func(Packet)) *Port {
	return &Port{poller: poller, deliver: deliver}
}

// Need opens or closes the socket.
func (p *Port) Need(needed bool) {
	switch {
	case needed && p.socket == nil:
		p.err = p.open()
	case !needed && p.socket != nil:
		p.poller.Remove(p.socket.Fd())
		p.socket.Close()
		p.socket = nil
	}
}

func (p *Port) open() error {
	socket, err := Open()
	if err != nil {
		return err
	}
	err = p.poller.Add(socket.Fd(), func() {
		if packet, ok := socket.Receive(); ok {
			p.deliver(packet)
		}
	})
	if err != nil {
		socket.Close()
		return err
	}
	p.socket = socket
	return nil
}

// Send sends one packet. It must follow Need(true).
func (p *Port) Send(packet Packet) error {
	if p.socket == nil {
		return p.err
	}
	return p.socket.Send(packet)
}
