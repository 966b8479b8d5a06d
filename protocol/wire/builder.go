package wire

import "net/netip"

// MaxTLVSize is the most that one call of a Builder's method adds to a packet:
// a Router-Id, a Next Hop, and an Update with a source prefix.
const MaxTLVSize = 12 + 20 + 28 + 19

// A Builder writes one packet at a time. It sets no limit on size: the caller
// sends the packet when less than MaxTLVSize is left.
type Builder struct {
	// Legacy writes source prefixes in TLVs 13 to 15, and never sub-TLV 128.
	Legacy bool

	buf   []byte
	start int // of the TLV being written

	// What the receiver's parser state will be.
	defaults           [encodings]raw
	hasDefault         [encodings]bool
	routerID           RouterID
	nextHop4, nextHop6 netip.Addr
}

// Reset starts a packet that will be sent from the given IPv6 address.
func (b *Builder) Reset(from netip.Addr) {
	*b = Builder{Legacy: b.Legacy, buf: append(b.buf[:0], magic, version, 0, 0), nextHop6: from}
}

// Len returns the size of the packet so far.
func (b *Builder) Len() int { return len(b.buf) }

// IsEmpty reports whether the packet has no TLV.
func (b *Builder) IsEmpty() bool { return len(b.buf) <= headerLen }

// Bytes returns the packet, valid until the next Reset.
func (b *Builder) Bytes() []byte {
	CloseBody(b.buf)
	return b.buf
}

func (b *Builder) begin(t Type, fields ...byte) {
	b.start = len(b.buf)
	b.buf = append(append(b.buf, byte(t), 0), fields...)
}

func (b *Builder) words(words ...uint16) {
	for _, w := range words {
		b.buf = be.AppendUint16(b.buf, w)
	}
}

func (b *Builder) stamps(stamps ...Timestamp) {
	b.buf = append(b.buf, subTimestamp, byte(4*len(stamps)))
	for _, s := range stamps {
		b.buf = be.AppendUint32(b.buf, uint32(s))
	}
}

func (b *Builder) address(a netip.Addr, implied int) {
	b.buf = appendPrefix(b.buf, netip.PrefixFrom(a, a.BitLen()), implied)
}

func (b *Builder) key(k Key, omitted int) {
	b.buf = appendPrefix(b.buf, k.Dst, omitted)
	if !k.IsSpecific() {
		return
	}
	if !b.Legacy {
		b.buf = append(b.buf, subSourcePrefix, byte(1+octets(k.Src.Bits())), prefixLen(k.Src))
	}
	b.buf = appendPrefix(b.buf, k.Src, 0)
}

func (b *Builder) end() { b.buf[b.start+1] = byte(len(b.buf) - b.start - 2) }

// Raw adds a TLV with the given payload, which may exceed MaxTLVSize.
func (b *Builder) Raw(t Type, payload []byte) { b.buf = AppendTLV(b.buf, t, payload) }

// AckRequest adds an Acknowledgment Request.
func (b *Builder) AckRequest(r AckRequest) {
	b.begin(TypeAckRequest)
	b.words(0, r.Opaque, uint16(r.Interval))
	b.end()
}

// Ack adds an Acknowledgment.
func (b *Builder) Ack(opaque uint16) {
	b.begin(TypeAck)
	b.words(opaque)
	b.end()
}

// Hello adds a Hello.
func (b *Builder) Hello(h Hello) {
	var flags uint16
	if h.Unicast {
		flags = flagUnicast
	}
	b.begin(TypeHello)
	b.words(flags, uint16(h.Seqno), uint16(h.Interval))
	if h.Stamped {
		b.stamps(h.Transmit)
	}
	b.end()
}

// IHU adds an IHU.
func (b *Builder) IHU(h IHU) {
	ae, implied := encodingOf(h.Address)
	b.begin(TypeIHU, byte(ae), 0)
	b.words(uint16(h.Rxcost), uint16(h.Interval))
	b.address(h.Address, implied)
	if h.Stamped {
		b.stamps(h.Origin, h.Receive)
	}
	b.end()
}

// Update adds an Update, after the Router-Id and Next Hop TLVs that it needs.
func (b *Builder) Update(u Update) {
	ae := prefixEncoding(u.Key)
	if ae != aeWildcard {
		b.setRouterID(u.RouterID)
		b.setNextHop(u.NextHop)
	}
	if ae == aeIPv4 && u.NextHop.Is6() {
		ae = aeV4ViaV6
	}
	dst, omitted := rawOf(u.Key.Dst.Addr()), 0
	for b.hasDefault[ae] && omitted < octets(u.Key.Dst.Bits()) && dst[omitted] == b.defaults[ae][omitted] {
		omitted++
	}
	t, flags := TypeUpdate, byte(0)
	switch {
	case b.Legacy && u.Key.IsSpecific():
		t, flags = typeLegacyUpdate, prefixLen(u.Key.Src)
	case ae == aeIPv4 || ae == aeIPv6:
		// Not aeV4ViaV6: at that flag on an encoding unknown to them, FRR and
		// babeld 1.8 forget their IPv6 default prefix, and lose what relies on it.
		flags = flagPrefix
		b.defaults[ae], b.hasDefault[ae] = dst, true
	}
	b.begin(t, byte(ae), flags, prefixLen(u.Key.Dst), byte(omitted))
	b.words(uint16(u.Interval), uint16(u.Seqno), uint16(u.Metric))
	b.key(u.Key, omitted)
	b.end()
}

func (b *Builder) setRouterID(id RouterID) {
	if id == b.routerID || !id.IsValid() {
		return
	}
	b.routerID = id
	b.begin(TypeRouterID, 0, 0)
	b.buf = append(b.buf, id[:]...)
	b.end()
}

func (b *Builder) setNextHop(a netip.Addr) {
	current := &b.nextHop6
	if a.Is4() {
		current = &b.nextHop4
	}
	if a == *current || !a.IsValid() {
		return
	}
	*current = a
	ae, implied := encodingOf(a)
	b.begin(TypeNextHop, byte(ae), 0)
	b.address(a, implied)
	b.end()
}

// RouteRequest adds a Route Request. The legacy format takes two TLVs to ask
// for every route.
func (b *Builder) RouteRequest(k Key) {
	ae := byte(prefixEncoding(k))
	if !b.Legacy || !k.IsSpecific() {
		b.begin(TypeRouteRequest, ae, prefixLen(k.Dst))
		b.key(k, 0)
		b.end()
	}
	if b.Legacy && (k.IsSpecific() || k.IsWildcard()) {
		b.begin(typeLegacyRouteRequest, ae, prefixLen(k.Dst), prefixLen(k.Src))
		b.key(k, 0)
		b.end()
	}
}

// SeqnoRequest adds a Seqno Request.
func (b *Builder) SeqnoRequest(r SeqnoRequest) {
	t, reserved := TypeSeqnoRequest, byte(0)
	if b.Legacy && r.Key.IsSpecific() {
		t, reserved = typeLegacySeqnoRequest, prefixLen(r.Key.Src)
	}
	b.begin(t, byte(prefixEncoding(r.Key)), prefixLen(r.Key.Dst))
	b.words(uint16(r.Seqno))
	b.buf = append(append(b.buf, r.HopCount, reserved), r.RouterID[:]...)
	b.key(r.Key, 0)
	b.end()
}
