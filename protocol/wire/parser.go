package wire

import "net/netip"

// A Parser walks the body of one packet. After Next returns true, Type tells
// which of the message fields holds the TLV.
type Parser struct {
	// Legacy also admits TLVs 13 to 15, as Updates and requests.
	Legacy bool

	Type         Type
	AckRequest   AckRequest // for TypeAck too
	Hello        Hello
	IHU          IHU
	Update       Update
	RouteRequest Key
	SeqnoRequest SeqnoRequest

	rest []byte
	err  error

	// The parser state of RFC 8966 section 4.5.
	defaults           [encodings]raw
	hasDefault         [encodings]bool
	routerID           RouterID
	nextHop4, nextHop6 netip.Addr
}

// Reset starts on a packet that came from the given address. It fails if the
// whole packet must be dropped.
func (p *Parser) Reset(packet []byte, from netip.Addr) error {
	body, _, err := Split(packet)
	*p = Parser{Legacy: p.Legacy, rest: body}
	p.setNextHop(from)
	return err
}

// Next moves to the next TLV that calls for action. It passes over those that
// only set state, are unknown, or are malformed.
func (p *Parser) Next() bool {
	for len(p.rest) > 0 {
		t, payload, rest, ok := Cut(p.rest)
		p.rest = rest
		err := errTruncated
		if ok {
			err = p.read(t, payload)
		}
		switch {
		case err == nil && t != TypeRouterID && t != TypeNextHop:
			return true
		case p.err == nil && err != errUnknown: //nolint:errorlint // never wrapped
			p.err = err
		}
	}
	return false
}

// Err tells what was wrong with the first malformed TLV, if there was one.
func (p *Parser) Err() error { return p.err }

// leastLength holds the length of the fixed part of each TLV that we read.
var leastLength = [...]int{
	TypeAckRequest: 6, TypeAck: 2, TypeHello: 6, TypeIHU: 6, TypeRouterID: 10, TypeNextHop: 2,
	TypeUpdate: 10, TypeRouteRequest: 2, TypeSeqnoRequest: 14,
	typeLegacyUpdate: 10, typeLegacyRouteRequest: 3, typeLegacySeqnoRequest: 14,
}

func (p *Parser) read(t Type, b []byte) error {
	legacy := t >= typeLegacyUpdate
	known := int(t) < len(leastLength) && leastLength[t] > 0
	if !known || legacy && !p.Legacy {
		return errUnknown
	}
	if len(b) < leastLength[t] {
		return errTruncated
	}
	p.Type = t
	switch t {
	case TypeAckRequest:
		p.AckRequest = AckRequest{be.Uint16(b[2:]), Interval(be.Uint16(b[4:]))}
		return skipSubTLVs(b[6:])
	case TypeAck:
		p.AckRequest = AckRequest{Opaque: be.Uint16(b)}
		return skipSubTLVs(b[2:])
	case TypeHello:
		return p.readHello(b)
	case TypeIHU:
		return p.readIHU(b)
	case TypeRouterID:
		p.routerID = RouterID(b[2:])
		return skipSubTLVs(b[10:])
	case TypeNextHop:
		return p.readNextHop(b)
	case TypeUpdate, typeLegacyUpdate:
		p.Type = TypeUpdate
		return p.readUpdate(b, legacy)
	case TypeRouteRequest, typeLegacyRouteRequest:
		p.Type = TypeRouteRequest
		return p.readRouteRequest(b, legacy)
	default:
		p.Type = TypeSeqnoRequest
		return p.readSeqnoRequest(b, legacy)
	}
}

// findSubTLV returns the payload of the sub-TLV of the wanted type, and how
// many of them b holds. It fails on any other that is mandatory (RFC 8966
// section 4.4).
func findSubTLV(b []byte, wanted Type) (payload []byte, count int, err error) {
	for len(b) > 0 {
		t, p, rest, ok := Cut(b)
		switch {
		case !ok:
			return nil, 0, errTruncated
		case t == wanted:
			payload = p
			count++
		case t&subMandatory != 0:
			return nil, 0, errUnknown
		}
		b = rest
	}
	return payload, count, nil
}

func skipSubTLVs(b []byte) error {
	_, _, err := findSubTLV(b, TypePad1)
	return err
}

func (p *Parser) readHello(b []byte) error {
	p.Hello = Hello{
		Unicast:  be.Uint16(b)&flagUnicast != 0,
		Seqno:    Seqno(be.Uint16(b[2:])),
		Interval: Interval(be.Uint16(b[4:])),
	}
	stamp, _, err := findSubTLV(b[6:], subTimestamp)
	if len(stamp) >= 4 { // RFC 9616 section 6: a short one is ignored
		p.Hello.Stamped, p.Hello.Transmit = true, Timestamp(be.Uint32(stamp))
	}
	return err
}

func (p *Parser) readIHU(b []byte) error {
	addr, rest, err := encoding(b[0]).readAddr(b[6:])
	if err != nil {
		return err
	}
	p.IHU = IHU{Address: addr, Rxcost: Metric(be.Uint16(b[2:])), Interval: Interval(be.Uint16(b[4:]))}
	if p.IHU.Interval == 0 {
		return errInterval
	}
	stamp, _, err := findSubTLV(rest, subTimestamp)
	if len(stamp) >= 8 {
		p.IHU.Stamped = true
		p.IHU.Origin, p.IHU.Receive = Timestamp(be.Uint32(stamp)), Timestamp(be.Uint32(stamp[4:]))
	}
	return err
}

func (p *Parser) readNextHop(b []byte) error {
	addr, rest, err := encoding(b[0]).readAddr(b[2:])
	if err != nil {
		return err
	}
	if !addr.IsValid() {
		return errWildcard
	}
	p.setNextHop(addr)
	return skipSubTLVs(rest)
}

func (p *Parser) setNextHop(a netip.Addr) {
	if a.Is4() {
		p.nextHop4 = a
	} else {
		p.nextHop6 = a
	}
}

func (p *Parser) readUpdate(b []byte, legacy bool) error {
	ae, omitted := encoding(b[0]), int(b[3])
	if ae >= encodings {
		return errUnknown
	}
	if omitted > 0 && !p.hasDefault[ae] {
		return errNoDefault
	}
	dst, rest, err := ae.readPrefix(b[10:], int(b[2]), omitted, p.defaults[ae])
	if err != nil {
		return err
	}
	if !legacy && ae != aeWildcard {
		// The flags count even if the TLV is then ignored (RFC 8966 section 4.5).
		p.applyFlags(ae, b[1], dst.Addr())
	}
	u := &p.Update
	*u = Update{
		RouterID: p.routerID,
		Interval: Interval(be.Uint16(b[4:])),
		Seqno:    Seqno(be.Uint16(b[6:])),
		Metric:   Metric(be.Uint16(b[8:])),
		NextHop:  p.nextHop6,
	}
	if ae == aeIPv4 {
		u.NextHop = p.nextHop4
	}
	u.Key, err = ae.readSource(dst, rest, legacy, b[1])
	if err != nil {
		return err
	}
	switch { // RFC 8966 section 4.6.9
	case u.Metric == Infinity:
		return nil
	case ae == aeWildcard:
		return errWildcard
	case u.Interval == 0:
		return errInterval
	case !u.RouterID.IsValid():
		return errRouterID
	case !u.NextHop.IsValid():
		return errNextHop
	}
	return nil
}

func (p *Parser) applyFlags(ae encoding, flags byte, first netip.Addr) {
	r := rawOf(first)
	if flags&flagPrefix != 0 && ae != aeLinkLocal {
		p.defaults[ae], p.hasDefault[ae] = r, true
	}
	switch {
	case flags&flagRouterID == 0:
	case ae.is4():
		p.routerID = RouterID{4: r[0], 5: r[1], 6: r[2], 7: r[3]}
	default:
		p.routerID = RouterID(r[8:])
	}
}

// readSource completes the Key of dst from what follows it in a TLV: sub-TLVs
// or, in a legacy TLV, a source prefix of legacyBits and then sub-TLVs.
func (ae encoding) readSource(dst netip.Prefix, b []byte, legacy bool, legacyBits byte) (Key, error) {
	if legacy {
		src, rest, err := ae.readPrefix(b, int(legacyBits), 0, raw{})
		if err != nil {
			return Key{}, err
		}
		return Key{dst, src}, skipSubTLVs(rest)
	}
	sub, count, err := findSubTLV(b, subSourcePrefix)
	if count == 0 {
		return Plain(dst), err
	}
	// RFC 9079 sections 5.2, 7 and 7.1.
	isEmpty := len(sub) == 0 || sub[0] == 0
	if isEmpty || count > 1 || ae == aeWildcard {
		return Key{}, errSource
	}
	src, _, err := ae.readPrefix(sub[1:], int(sub[0]), 0, raw{})
	return Key{dst, src}, err
}

func (ae encoding) readKey(b []byte, bits byte, legacy bool, legacyBits byte) (Key, error) {
	if ae >= encodings {
		return Key{}, errUnknown
	}
	dst, rest, err := ae.readPrefix(b, int(bits), 0, raw{})
	if err != nil {
		return Key{}, err
	}
	return ae.readSource(dst, rest, legacy, legacyBits)
}

func (p *Parser) readRouteRequest(b []byte, legacy bool) (err error) {
	if legacy {
		p.RouteRequest, err = encoding(b[0]).readKey(b[3:], b[1], true, b[2])
	} else {
		p.RouteRequest, err = encoding(b[0]).readKey(b[2:], b[1], false, 0)
	}
	return err
}

func (p *Parser) readSeqnoRequest(b []byte, legacy bool) error {
	key, err := encoding(b[0]).readKey(b[14:], b[1], legacy, b[5])
	p.SeqnoRequest = SeqnoRequest{Key: key, Seqno: Seqno(be.Uint16(b[2:])), HopCount: b[4], RouterID: RouterID(b[6:])}
	switch { // RFC 8966 section 4.6.11
	case err != nil:
		return err
	case key.IsWildcard():
		return errWildcard
	case p.SeqnoRequest.HopCount == 0:
		return errHopCount
	case !p.SeqnoRequest.RouterID.IsValid():
		return errRouterID
	}
	return nil
}
