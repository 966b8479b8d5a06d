package tlv

import (
	"math"
	"net/netip"
	"time"
)

// Forever is an infinite lifetime.
const Forever = time.Duration(math.MaxInt64)

// MaxDNS bounds the DNS servers of one Connection.
const MaxDNS = 4

// The types of Prefix-Policy that matter here (RFC 7788 section 10.2.1.1).
const (
	policyInternet   = 0
	policyRestricted = 131
)

const optionDNS = 23 // RFC 3646

// A Connection is an External-Connection: what one uplink brings.
type Connection struct {
	Uplink   string
	Prefixes []Delegated
	DNS      []netip.Addr
}

// Delegated is a prefix to number links from. Its lifetimes count from the
// time of publication.
type Delegated struct {
	Prefix           netip.Prefix
	Valid, Preferred time.Duration
	Internet         bool
	// Restricted forbids new assignments (RFC 7788 section 6.3.2).
	Restricted bool
}

func parseConnection(b []byte, ours bool) Connection {
	var c Connection
	for t, v := range all(b) {
		switch {
		case t == typeDelegated && len(v) >= 9:
			if d := parseDelegated(v); d.Prefix.IsValid() {
				c.Prefixes = append(c.Prefixes, d)
			}
		case t == typeDHCPv6 || t == typeDHCPv4: // shncpd swaps them, and DHCPv4 options do not pass for these
			servers, _ := parseOptions(v)
			c.DNS = append(c.DNS, servers[:min(len(servers), MaxDNS-len(c.DNS))]...)
		case t == typeUplinkName && ours:
			c.Uplink = text(v)
		}
	}
	return c
}

func parseDelegated(b []byte) Delegated {
	prefix, size := parsePrefix(b[8:])
	d := Delegated{Prefix: prefix, Valid: parseLifetime(b), Preferred: parseLifetime(b[4:])}
	for t, v := range all(after(b, 8+size)) {
		switch {
		case t == typePolicy && len(v) >= 1:
			d.Internet = d.Internet || v[0] == policyInternet
			d.Restricted = d.Restricted || v[0] == policyRestricted
		case t == typeDHCPv6:
			_, understood := parseOptions(v)
			d.Restricted = d.Restricted || !understood
		}
	}
	return d
}

// parseOptions returns the DNS servers among DHCPv6 options, and whether there
// is nothing else. It returns none if b is not such options from end to end.
func parseOptions(b []byte) (servers []netip.Addr, understood bool) {
	understood = true
	for len(b) > 0 {
		if len(b) < 4 || len(b) < 4+int(be.Uint16(b[2:])) {
			return nil, false
		}
		code, value := be.Uint16(b), b[4:][:be.Uint16(b[2:])]
		b = b[4+len(value):]
		understood = understood && code == optionDNS
		for ; code == optionDNS && len(value) >= 16; value = value[16:] {
			if addr := netip.AddrFrom16([16]byte(value)); IsDNSServer(addr) {
				servers = append(servers, addr)
			}
		}
	}
	return servers, understood
}

// IsDNSServer reports whether a server's address is of use on other links.
func IsDNSServer(addr netip.Addr) bool { return addr.Is6() && !addr.Is4In6() && addr.IsGlobalUnicast() }

func parseLifetime(b []byte) time.Duration {
	if be.Uint32(b) == math.MaxUint32 {
		return Forever
	}
	return time.Duration(be.Uint32(b)) * time.Second
}

func seconds(lifetime time.Duration) uint32 {
	return uint32(min(max(lifetime/time.Second, 0), math.MaxUint32))
}

func (c Connection) encode() (b []byte) {
	for _, d := range c.Prefixes {
		value := pad(appendPrefix(words(seconds(d.Valid), seconds(d.Preferred)), d.Prefix))
		if d.Internet {
			value = Append(value, typePolicy, []byte{policyInternet})
		}
		if d.Restricted {
			value = Append(value, typePolicy, []byte{policyRestricted})
		}
		b = Append(b, typeDelegated, value)
	}
	if len(c.DNS) > 0 {
		option := be.AppendUint16(be.AppendUint16(nil, optionDNS), uint16(16*len(c.DNS)))
		for _, addr := range c.DNS {
			option = append(option, addr.AsSlice()...)
		}
		b = Append(b, typeDHCPv6, option)
	}
	if c.Uplink != "" {
		b = Append(b, typeUplinkName, []byte(text([]byte(c.Uplink))))
	}
	return b
}
