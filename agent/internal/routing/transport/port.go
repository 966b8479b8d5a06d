package transport

import (
	"errors"
	"net/netip"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/logs"
	"shinar/protocol"
)

// A Record is what has happened on one link.
type Record struct {
	Traffic report.Traffic
	// SendError is the latest, until a Hello gets out.
	SendError  error
	Rejected   report.Rejection
	RejectedAt time.Duration
}

// A port is our end of one link.
type port struct {
	Record
	index     int
	name      string
	linkLocal netip.Addr
	group     netip.AddrPort
	socket    Socket // while Babel runs
}

func (p *port) close() {
	if p.socket != nil {
		p.socket.Close()
	}
	p.socket, p.SendError = nil, nil
}

// isBabel checks a packet's port and destination (RFC 8966 section 4).
func (p *port) isBabel(from netip.AddrPort, to netip.Addr) bool {
	return from.Port() == p.group.Port() && (to == p.linkLocal || to == p.group.Addr())
}

func (p *port) noteBadPacket(now time.Duration, from netip.Addr, err error, log *logs.Logger) {
	switch {
	case errors.Is(err, protocol.ErrUnsigned), errors.Is(err, protocol.ErrWrongKey):
		p.Traffic.PacketsUnauthenticated++
		p.Rejected, p.RejectedAt = report.Rejection{From: from, Signed: errors.Is(err, protocol.ErrWrongKey)}, now
		log.Warn("unauthenticated packet", "interface", p.name, "from", from, "error", err)
	case errors.Is(err, protocol.ErrReplayed):
		p.Traffic.PacketsUnauthenticated++
	case errors.Is(err, protocol.ErrChallenged), errors.Is(err, protocol.ErrStranger):
		log.Debug("packet ignored", "interface", p.name, "from", from, "error", err)
	default:
		p.Traffic.PacketsMalformed++
		log.Warn("malformed packet", "interface", p.name, "from", from, "error", err)
	}
}

// noteSendError logs a failure once, until it changes or a Hello gets out.
func (p *port) noteSendError(err error, log *logs.Logger) {
	p.Traffic.SendErrors++
	if p.SendError == nil || p.SendError.Error() != err.Error() {
		log.Warn("cannot send", "interface", p.name, "error", err)
	}
	p.SendError = err
}

func sum(a, b report.Traffic) report.Traffic {
	return report.Traffic{
		PacketsSent:            a.PacketsSent + b.PacketsSent,
		PacketsReceived:        a.PacketsReceived + b.PacketsReceived,
		BytesSent:              a.BytesSent + b.BytesSent,
		BytesReceived:          a.BytesReceived + b.BytesReceived,
		PacketsMalformed:       a.PacketsMalformed + b.PacketsMalformed,
		PacketsUnauthenticated: a.PacketsUnauthenticated + b.PacketsUnauthenticated,
		SendErrors:             a.SendErrors + b.SendErrors,
	}
}
