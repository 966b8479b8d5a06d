// Package adverts decides when to send Router Advertisements, and what they hold
// (RFC 4861 section 6.2, RFC 9096). It serves Homenet's links where there is no odhcpd.
package adverts

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/system/ndisc"
)

// A Link is what the hosts of one link should know.
type Link struct {
	Index        int
	LinkLocal    netip.Addr
	HardwareAddr []byte
	// Router says that we know a default route (RFC 7788 section 11).
	Router bool
	// Unsure says that we have only just started, and hosts may know better than we do.
	Unsure   bool
	Prefixes []Prefix
	Routes   []netip.Prefix
	Servers  []netip.Addr
	// Former are prefixes that the process before us may have advertised (RFC 8978).
	Former []netip.Prefix
}

// A Prefix is one of a Link's. A deadline of ndisc.Forever never comes.
type Prefix struct {
	Prefix                     netip.Prefix
	ValidUntil, PreferredUntil time.Duration
}

// A Table has a speaker for each link.
type Table struct {
	random   *rand.Rand
	speakers map[int]*speaker
}

// New returns a Table with no link.
func New(random rand.Source) *Table {
	return &Table{random: rand.New(random), speakers: make(map[int]*speaker)}
}

// Update takes all links that can be advertised on, and returns the last
// advertisement of each that is no longer among them.
func (t *Table) Update(now time.Duration, links []Link) []ndisc.Packet {
	gone := maps.Clone(t.speakers)
	for _, l := range links {
		delete(gone, l.Index)
		if t.speakers[l.Index] == nil {
			t.speakers[l.Index] = newSpeaker()
		}
		t.speakers[l.Index].update(now, l)
	}
	var packets []ndisc.Packet
	for _, index := range slices.Sorted(maps.Keys(gone)) {
		if s := gone[index]; s.spoken {
			packets = append(packets, s.packet(ndisc.AllNodes, s.final()))
		}
		delete(t.speakers, index)
	}
	return packets
}

// Yield forgets all links without a word, as another program advertises from our addresses.
func (t *Table) Yield() { clear(t.speakers) }

// Solicited returns the answer to a Router Solicitation, if that goes out at once.
func (t *Table) Solicited(now time.Duration, p ndisc.Packet) []ndisc.Packet {
	if s := t.speakers[p.Ifindex]; s != nil {
		return s.solicited(now, p.From)
	}
	return nil
}

// Deadline returns when Advance is due.
func (t *Table) Deadline() time.Duration {
	deadline := ndisc.Forever
	for _, s := range t.speakers {
		deadline = min(deadline, s.deadline())
	}
	return deadline
}

// Advance returns the advertisements that are due.
func (t *Table) Advance(now time.Duration) []ndisc.Packet {
	var packets []ndisc.Packet
	for _, index := range slices.Sorted(maps.Keys(t.speakers)) {
		if s := t.speakers[index]; now >= s.deadline() {
			packets = append(packets, s.multicast(now, t.random))
		}
	}
	return packets
}
