package hncp

import (
	"crypto/md5"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"shinar/protocol"
	"shinar/protocol/hncp/internal/auth"
	"shinar/protocol/hncp/internal/tlv"
	"shinar/protocol/internal/mac"
)

type link struct {
	Link
	// endpoint follows from the name, so that after a reboot our neighbours'
	// Peer TLVs still fit.
	endpoint tlv.EndpointID
	since    time.Duration
	auth     auth.Link
}

func (l *link) speaks() bool { return l.LinkLocal.IsValid() }

// send returns the number of octets sent.
func (l *link) send(to netip.AddrPort, d tlv.Datagram, r mac.Response, send func(Packet)) (size int) {
	from := netip.AddrPortFrom(l.LinkLocal, Port)
	for _, payload := range d.Encode(datagramSize) {
		payload = l.auth.Sign(payload, r, from, to)
		size += len(payload)
		send(Packet{l.Index, from, to, payload})
	}
	return size
}

// derive returns a number that looks random, but depends only on its arguments.
func derive(id NodeID, words ...string) uint64 {
	sum := md5.Sum(fmt.Append(nil, id, words))
	return binary.BigEndian.Uint64(sum[:])
}

func (n *Node) findLink(fits func(*link) bool) *link {
	if i := slices.IndexFunc(n.links, fits); i >= 0 {
		return n.links[i]
	}
	return nil
}

func (n *Node) linkAt(index int) *link {
	return n.findLink(func(l *link) bool { return l.Index == index })
}

func (n *Node) linkOf(id tlv.EndpointID) *link {
	return n.findLink(func(l *link) bool { return l.endpoint == id })
}

func (n *Node) linkNamed(name string) *link {
	return n.findLink(func(l *link) bool { return l.Name == name })
}

func prepareKeys(configured []protocol.MACKey) (keys []mac.Key, err error) {
	for _, k := range configured {
		var key mac.Key
		if k.Algorithm == protocol.BLAKE2s128 {
			key, err = mac.BLAKE2s128(k.Secret)
		} else {
			key, err = mac.HMACSHA256(k.Secret)
		}
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func (n *Node) setLinks(now time.Duration, wanted []Link) error {
	keys := make([][]mac.Key, len(wanted))
	for i, w := range wanted {
		var err error
		keys[i], err = prepareKeys(w.Keys)
		if err != nil {
			return fmt.Errorf("key of %s: %w", w.Name, err)
		}
	}
	n.links = slices.DeleteFunc(n.links, func(l *link) bool {
		gone := !slices.ContainsFunc(wanted, func(w Link) bool {
			return w.Index == l.Index && w.Name == l.Name && w.LinkLocal.IsValid() == l.speaks()
		})
		if gone {
			n.network.RemoveLink(l.endpoint)
			n.responses = slices.DeleteFunc(n.responses, func(r response) bool { return r.link == l })
		}
		return gone
	})
	for i, w := range wanted {
		l := n.linkAt(w.Index)
		if l == nil {
			l = n.addLink(now, w.Name)
		}
		wasOpen := len(l.Keys) == 0 || l.AcceptBadSignatures
		l.Link = w
		l.auth.SetKeys(keys[i])
		if !l.speaks() {
			continue
		}
		n.network.SetLink(now, l.endpoint, l.LinkLocal)
		if wasOpen && len(l.Keys) > 0 && !l.AcceptBadSignatures {
			n.network.Doubt(now, l.endpoint)
		}
	}
	return nil
}

func (n *Node) addLink(now time.Duration, name string) *link {
	id := tlv.EndpointID(derive(0, name))
	for id == 0 || n.linkOf(id) != nil {
		id++
	}
	l := &link{endpoint: id, since: now, auth: auth.NewLink(n.random)}
	n.links = append(n.links, l)
	return l
}

// fixedPrefixes returns the /64 of each of l.Fixed.
func (l *link) fixedPrefixes() (prefixes []netip.Prefix) {
	for _, addr := range l.Fixed {
		prefixes = append(prefixes, netip.PrefixFrom(addr, 64).Masked())
	}
	return prefixes
}

// address returns our own in a /64 of the link, in the manner of RFC 7217. No
// two routers of a house have the same id, so none need check it with another.
func (l *link) address(id NodeID, prefix netip.Prefix) netip.Addr {
	addr := prefix.Addr().As16()
	binary.BigEndian.PutUint64(addr[8:], derive(id, l.Name, prefix.String()))
	return netip.AddrFrom16(addr)
}
