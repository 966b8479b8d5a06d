// Package ndisc carries Router Solicitations and Advertisements (RFC 4861).
//
// The codec is our own because mdlayher/ndp would add 330 kB of flash for these
// two messages. The tests hold it to that library.
package ndisc

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"
)

// Forever is an infinite lifetime.
const Forever = time.Duration(math.MaxInt64)

// An Advert is a Router Advertisement. It leaves the link's timers and MTU unspecified.
type Advert struct {
	// Lifetime is how long the sender may be used as a default router.
	Lifetime time.Duration
	// Managed and Other say that DHCPv6 has addresses, and other settings.
	Managed, Other bool
	HardwareAddr   []byte // sent only if it is Ethernet's
	Prefixes       []Prefix
	Routes         []Route
	Servers        []Server
}

// A Prefix is on the link, and hosts make their addresses from it (section 4.6.2).
type Prefix struct {
	Prefix           netip.Prefix
	Valid, Preferred time.Duration
}

// A Route leads through the sender (RFC 4191 section 2.3).
type Route struct {
	Prefix   netip.Prefix
	Lifetime time.Duration
}

// A Server resolves names (RFC 8106 section 5.1).
type Server struct {
	Addr     netip.Addr
	Lifetime time.Duration
}

const (
	typeSolicitation, typeAdvert = 133, 134

	solicitationHeader, advertHeader = 8, 16
	flagManaged, flagOther           = 0x80, 0x40

	optionHardwareAddr, optionPrefix, optionRoute, optionServers = 1, 3, 24, 25

	optionUnit                 = 8 // octets
	prefixLength               = 32
	flagOnLink, flagAutonomous = 0x80, 0x40
	ethernetLength             = 6
)

var errMalformed = errors.New("malformed Router Advertisement")

// Solicitation returns a Router Solicitation. The kernel fills in its checksum.
func Solicitation() []byte { return []byte{typeSolicitation, solicitationHeader - 1: 0} }

// IsSolicitation reports whether a message is a Router Solicitation (section 6.1.1).
func IsSolicitation(message []byte) bool {
	return len(message) >= solicitationHeader && message[0] == typeSolicitation && message[1] == 0
}

// Marshal returns the message. The kernel fills in its checksum.
func (a Advert) Marshal() []byte {
	b := make([]byte, advertHeader)
	b[0] = typeAdvert
	if a.Managed {
		b[5] |= flagManaged
	}
	if a.Other {
		b[5] |= flagOther
	}
	binary.BigEndian.PutUint16(b[6:], uint16(min(a.Lifetime/time.Second, math.MaxUint16)))

	if len(a.HardwareAddr) == ethernetLength {
		b = appendOption(b, optionHardwareAddr, a.HardwareAddr)
	}
	for _, p := range a.Prefixes {
		head := []byte{byte(p.Prefix.Bits()), flagOnLink | flagAutonomous}
		b = appendOption(b, optionPrefix, head, seconds(p.Valid), seconds(p.Preferred), make([]byte, 4), p.Prefix.Addr().AsSlice())
	}
	for _, r := range a.Routes {
		b = appendOption(b, optionRoute, []byte{byte(r.Prefix.Bits()), 0}, seconds(r.Lifetime), r.Prefix.Addr().AsSlice())
	}
	for _, s := range a.Servers {
		b = appendOption(b, optionServers, make([]byte, 2), seconds(s.Lifetime), s.Addr.AsSlice())
	}
	return b
}

// appendOption takes fields that fill a whole number of units, with the type and length.
func appendOption(b []byte, kind byte, fields ...[]byte) []byte {
	value := slices.Concat(fields...)
	return append(append(b, kind, byte((2+len(value))/optionUnit)), value...)
}

func seconds(d time.Duration) []byte {
	return binary.BigEndian.AppendUint32(nil, uint32(min(max(d, 0)/time.Second, math.MaxUint32)))
}

func lifetime(b []byte) time.Duration {
	s := binary.BigEndian.Uint32(b)
	if s == math.MaxUint32 {
		return Forever
	}
	return time.Duration(s) * time.Second
}

// ParseAdvert reads a message (section 6.1.2). It passes over the options that it
// does not know, and the prefixes that hosts make no address from.
func ParseAdvert(message []byte) (Advert, error) {
	if len(message) < advertHeader || message[0] != typeAdvert || message[1] != 0 {
		return Advert{}, errMalformed
	}
	a := Advert{
		Lifetime: time.Duration(binary.BigEndian.Uint16(message[6:])) * time.Second,
		Managed:  message[5]&flagManaged != 0, Other: message[5]&flagOther != 0,
	}
	for rest := message[advertHeader:]; len(rest) > 0; {
		if len(rest) < optionUnit {
			return Advert{}, errMalformed
		}
		length := int(rest[1]) * optionUnit
		if length == 0 || length > len(rest) {
			return Advert{}, errMalformed
		}
		a.readOption(rest[:length])
		rest = rest[length:]
	}
	return a, nil
}

// readOption takes at least one unit.
func (a *Advert) readOption(option []byte) {
	switch option[0] {
	case optionHardwareAddr:
		a.HardwareAddr = slices.Clone(option[2:])
	case optionPrefix:
		if len(option) != prefixLength || option[3]&flagAutonomous == 0 {
			return
		}
		if prefix, ok := readPrefix(option[2], option[16:]); ok {
			a.Prefixes = append(a.Prefixes, Prefix{prefix, lifetime(option[4:]), lifetime(option[8:])})
		}
	case optionRoute:
		if prefix, ok := readPrefix(option[2], option[8:]); ok {
			a.Routes = append(a.Routes, Route{prefix, lifetime(option[4:])})
		}
	case optionServers:
		for addrs := option[8:]; len(addrs) >= 16; addrs = addrs[16:] {
			a.Servers = append(a.Servers, Server{netip.AddrFrom16([16]byte(addrs)), lifetime(option[4:])})
		}
	}
}

func readPrefix(bits byte, octets []byte) (netip.Prefix, bool) {
	var addr [16]byte
	given := copy(addr[:], octets)
	prefix := netip.PrefixFrom(netip.AddrFrom16(addr), int(bits)).Masked()
	return prefix, prefix.IsValid() && int(bits) <= 8*given
}
