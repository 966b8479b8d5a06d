package mac

import (
	"bytes"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"shinar/protocol/wire"
)

const (
	challengeTimeout = 30 * time.Second       // RFC 8967 section 4.3.1.1
	challengeGap     = 300 * time.Millisecond // sections 4.3.1.1 and 4.3.1.2
	peerTimeout      = 5 * time.Minute        // section 4.4
	maxIndexLen      = 32                     // section 6.2
	maxNonceLen      = 192                    // section 6.3

	pcLen    = 4
	tokenLen = 8 // of our own indices and nonces (section 7)

	// maxPeers bounds what replayed packets can make us remember.
	maxPeers = 1024
)

// Why a packet is dropped.
var (
	ErrUnsigned   = errors.New("packet has no MAC")
	ErrWrongKey   = errors.New("packet's MAC matches no key")
	ErrReplayed   = errors.New("packet's counter is missing or was seen before")
	ErrChallenged = errors.New("sender has yet to answer a challenge")
)

// A Link is the authentication state of one interface.
type Link struct {
	// Keys may change at any time: the index and the counters outlive them.
	Keys []Key

	random rand.Source
	index  []byte
	pc     uint32
	peers  map[netip.Addr]*peer

	pseudoHeader [36]byte
	digest       [32]byte
}

// A peer is a sender whose MAC has matched. It becomes a neighbour only once
// it has answered a challenge.
type peer struct {
	verifiedUntil      time.Duration
	index              []byte
	multicast, unicast window

	// Our challenge to it.
	nonce                    []byte
	nonceUntil, challengedAt time.Duration

	// Its challenges to us.
	mayReplyAt time.Duration
	repliedTo  []byte // the counter and index of the last, until a packet passes
}

// NewLink returns a Link that draws indices and nonces from random, which must
// be unpredictable.
func NewLink(random rand.Source) *Link {
	return &Link{random: random, peers: make(map[netip.Addr]*peer)}
}

func (l *Link) token() []byte { return binary.BigEndian.AppendUint64(nil, l.random.Uint64()) }

// Overhead returns the number of octets that Sign adds.
func (l *Link) Overhead() int {
	if len(l.Keys) == 0 {
		return 0
	}
	n := 2 + pcLen + tokenLen
	for _, k := range l.Keys {
		n += 2 + k.hash.Size()
	}
	return n
}

func (l *Link) header(from, to netip.AddrPort) []byte {
	b := l.pseudoHeader[:0]
	for _, end := range [...]netip.AddrPort{from, to} {
		addr := end.Addr().As16()
		b = binary.BigEndian.AppendUint16(append(b, addr[:]...), end.Port())
	}
	return b
}

// Sign appends a PC TLV and a trailer of MACs to packet (RFC 8967 section 4.2).
func (l *Link) Sign(packet []byte, from, to netip.AddrPort) []byte {
	if len(l.Keys) == 0 {
		return packet
	}
	if l.pc == 0 { // at first, and on overflow
		l.index = l.token()
	}
	packet = append(packet, byte(wire.TypePC), pcLen+tokenLen)
	packet = append(binary.BigEndian.AppendUint32(packet, l.pc), l.index...)
	l.pc++
	wire.CloseBody(packet)
	signed := packet
	for _, k := range l.Keys {
		packet = wire.AppendTLV(packet, wire.TypeMAC, k.sum(l.digest[:], l.header(from, to), signed))
	}
	return packet
}

// A Response holds the nonces to send to a packet's sender. Either may be nil.
type Response struct {
	Challenge, Reply []byte

	// Missed says that the sender has been dropping our packets, for want of a
	// reply. It is set only once the sender is known not to be a replay.
	Missed bool
}

// Verify returns nil if packet is authentic and new (RFC 8967 section 4.3).
// The Response is due whatever the error.
func (l *Link) Verify(now time.Duration, packet []byte, from, to netip.AddrPort) (Response, error) {
	body, trailer, err := wire.Split(packet)
	if err != nil {
		return Response{}, err
	}
	if err := l.checkMAC(l.header(from, to), packet[:len(packet)-len(trailer)], trailer); err != nil {
		return Response{}, err
	}
	p := l.peer(now, from.Addr())
	if p == nil {
		return Response{}, ErrChallenged
	}

	var response Response
	counter, request, answered := p.preparse(now, body)
	if len(counter) < pcLen || len(counter) > pcLen+maxIndexLen {
		return response, ErrReplayed
	}
	pc, index := binary.BigEndian.Uint32(counter), counter[pcLen:]
	seen := &p.unicast
	if to.Addr().IsMulticast() {
		seen = &p.multicast
	}
	switch {
	case answered:
		p.nonceUntil, p.index = 0, bytes.Clone(index)
		p.unicast, p.multicast = windowAt(pc), windowAt(pc)
	case now >= p.verifiedUntil || !bytes.Equal(index, p.index):
		if now >= p.challengedAt+challengeGap {
			if now >= p.nonceUntil { // else its answer may be on its way
				p.nonce, p.nonceUntil = l.token(), now+challengeTimeout
			}
			response.Challenge, p.challengedAt = p.nonce, now
		}
		err = ErrChallenged
	case !seen.admit(pc):
		return response, ErrReplayed
	}
	if request != nil && !to.Addr().IsMulticast() && now >= p.mayReplyAt {
		response.Reply, p.mayReplyAt = bytes.Clone(request), now+challengeGap
		p.repliedTo = bytes.Clone(counter)
	}
	if err == nil {
		p.verifiedUntil = now + peerTimeout
		response.Missed = p.repliedTo != nil && bytes.Equal(p.repliedTo[pcLen:], index)
		p.repliedTo = nil
	}
	return response, err
}

func (l *Link) checkMAC(pseudoHeader, signed, trailer []byte) error {
	err := ErrUnsigned
	for _, k := range l.Keys {
		var want []byte // computed once per key, however many TLVs there are
		for t, got, rest, ok := wire.Cut(trailer); ok; t, got, rest, ok = wire.Cut(rest) {
			if t != wire.TypeMAC {
				continue
			}
			if want == nil {
				want = k.sum(l.digest[:], pseudoHeader, signed)
			}
			if subtle.ConstantTimeCompare(got, want) == 1 {
				return nil
			}
			err = ErrWrongKey
		}
	}
	return err
}

// preparse returns the first PC TLV and the last Challenge Request of a body,
// and whether it answers our challenge.
func (p *peer) preparse(now time.Duration, body []byte) (counter, request []byte, answered bool) {
	pending := now < p.nonceUntil
	for t, payload, rest, ok := wire.Cut(body); ok; t, payload, rest, ok = wire.Cut(rest) {
		switch {
		case t == wire.TypePC && counter == nil:
			counter = payload
		case t == wire.TypeChallengeRequest && len(payload) <= maxNonceLen:
			request = payload
		case t == wire.TypeChallengeReply && pending && bytes.Equal(payload, p.nonce):
			answered = true
		}
	}
	return counter, request, answered
}

// peer finds or makes a sender's state, and returns nil if there is no room.
func (l *Link) peer(now time.Duration, addr netip.Addr) *peer {
	if p := l.peers[addr]; p != nil {
		return p
	}
	for a, p := range l.peers {
		if now >= p.verifiedUntil && now >= p.nonceUntil {
			delete(l.peers, a)
		}
	}
	if len(l.peers) >= maxPeers {
		return nil
	}
	p := &peer{challengedAt: now - challengeGap}
	l.peers[addr] = p
	return p
}
