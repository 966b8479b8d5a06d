package homenet

import (
	"crypto/md5"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/protocol/hncp"
)

// A stranger is a scripted HNCP node. It writes its TLVs from RFC 7787 and
// RFC 7788, and shares no codec with the daemon.
type stranger struct {
	t      *testing.T
	conn   *net.UDPConn
	target netip.AddrPort
	id     uint32
	seqno  uint32
}

const strangerEndpoint = 1

// newStranger speaks from one end of a link to another.
func newStranger(t *testing.T, from, to *testbed.Iface, id uint32) *stranger {
	target := netip.AddrPortFrom(to.LinkLocal().WithZone(fmt.Sprint(from.Index)), hncp.Port)
	return &stranger{t: t, conn: from.Node.ListenUDP("[::]:0"), target: target, id: id}
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, v)
	}
	return b
}

func tlv(kind uint32, fields ...[]byte) []byte {
	value := slices.Concat(fields...)
	return slices.Concat(words(kind<<16|uint32(len(value))), value, make([]byte, -len(value)&3))
}

func peerTLV(node, endpoint, own uint32) []byte { return tlv(8, words(node, endpoint, own)) }

func prefixField(p netip.Prefix) []byte {
	return append([]byte{byte(p.Bits())}, p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
}

// connectionTLV delegates a prefix for an hour.
func connectionTLV(p netip.Prefix, more ...[]byte) []byte {
	return tlv(33, tlv(34, words(3600, 3600), prefixField(p)), slices.Concat(more...))
}

func (s *stranger) send(tlvs ...[]byte) {
	s.t.Helper()
	_, err := s.conn.WriteToUDPAddrPort(append(tlv(3, words(s.id, strangerEndpoint)), slices.Concat(tlvs...)...), s.target)
	must(s.t, err)
}

// publish sends a new edition of any node's data.
func (s *stranger) publish(id uint32, tlvs ...[]byte) {
	s.t.Helper()
	data := append(tlv(32, words(0), []byte("stranger")), slices.Concat(tlvs...)...)
	hash := md5.Sum(data)
	s.seqno++
	s.send(tlv(5, words(id, s.seqno, 0), hash[:8], data))
}

// greet asks for the network's state, and returns the Peer TLV for whoever
// answers. That is nil if nobody does.
func (s *stranger) greet(timeout time.Duration) []byte {
	s.t.Helper()
	s.send(tlv(1))
	must(s.t, s.conn.SetReadDeadline(time.Now().Add(timeout)))
	answer := make([]byte, 1<<16)
	if _, err := s.conn.Read(answer); err != nil {
		return nil
	}
	return s.peerOf(answer)
}

// peerOf returns the Peer TLV for the sender of a datagram, which names itself first.
func (s *stranger) peerOf(datagram []byte) []byte {
	return peerTLV(binary.BigEndian.Uint32(datagram[4:]), binary.BigEndian.Uint32(datagram[8:]), strangerEndpoint)
}

// hncpOf returns the HNCP datagrams in a capture.
func hncpOf(c *testbed.Capture) (datagrams []testbed.Datagram) {
	for _, f := range c.Frames() {
		if d, ok := f.UDP(); ok && d.Src.Port() == hncp.Port {
			datagrams = append(datagrams, d)
		}
	}
	return datagrams
}
