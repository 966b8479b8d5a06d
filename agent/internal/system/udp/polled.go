package udp

import (
	"net/netip"

	"shinar/agent/internal/system/poll"
)

// Polled is a Socket that a Poller watches until it is closed.
type Polled struct {
	*Socket
	poller *poll.Poller
}

// OpenPolled is Open, and has ready called whenever a packet waits.
func OpenPolled(poller *poll.Poller, index int, device string, group netip.AddrPort, budget int, ready func()) (Polled, error) {
	socket, err := Open(index, device, group, budget)
	if err != nil {
		return Polled{}, err
	}
	if err := poller.Add(socket.Fd(), ready); err != nil {
		socket.Close()
		return Polled{}, err
	}
	return Polled{socket, poller}, nil
}

// Close closes the socket.
func (p Polled) Close() {
	p.poller.Remove(p.Fd())
	p.Socket.Close()
}
