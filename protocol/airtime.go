package protocol

import "time"

// On a radio, every packet takes air from all the routers in range, and loss is
// no news. So each link with LinkQuality has a budget for what it sends beyond
// its periodic Hellos and dumps. Whatever would send more first names its worth
// and its price, in packets, the answers that it draws included. What the budget
// cannot afford is left to the periodic packets.
//
// A clean radio keeps its budget full, and is as quick as a wire. A noisy mesh
// spends it on what is worth most. A wire has no budget, and affords everything.

// A worth is how much of the budget, in packets, must be left after a purchase.
type worth int

const (
	polish     worth = 18 // makes good routes a little better, or a little sooner
	precaution worth = 10 // would shorten an outage, if there were one
	news       worth = 0  // makes routes much better
	repair     worth = -1 // ends an outage, or is demanded by the RFC: always affordable
)

// airtimeBurst is the whole budget, in packets.
const airtimeBurst = 24

// An airtime is the state of a radio channel.
type airtime struct {
	fullAt time.Duration // when the budget will be whole again

	acksRepairUntil time.Duration // an outage waits for Acknowledgments: see rewind.go

	// delay is the smoothed time that probes take to be answered. On a busy channel,
	// to ask again any sooner only makes it busier. It stays zero on a wire.
	delay time.Duration

	heardAt   time.Duration // the last packet from anyone
	resumedAt time.Duration // the last that ended a lull
}

const (
	lull      = time.Second
	lullGrace = 100 * time.Millisecond // for the frames that were held up with the first
)

func (a *airtime) notePacket(now time.Duration) {
	if now > a.heardAt+lull {
		a.resumedAt = now
	}
	a.heardAt = now
}

// pastLull puts a probe off while a whole crowd is silent, for as long as a stall may
// last. One neighbour's silence then says nothing about it.
func (i *iface) pastLull(at time.Duration) time.Duration {
	a := &i.airtime
	switch {
	case !i.LinkQuality || !i.isCrowded():
		return at
	case at > a.heardAt+lull:
		return max(at, a.heardAt+followUpProbes*followUpGap)
	}
	return max(at, a.resumedAt+lullGrace)
}

func (a *airtime) noteDelay(sample time.Duration) { a.delay += (min(sample, maxLag) - a.delay) / 4 }

// airtimePerPacket is the time in which a link earns one packet.
func (i *iface) airtimePerPacket() time.Duration { return i.HelloInterval * 3 / 2 }

// spend pays for some packets from the budget of a link, and reports whether it could.
func (r *Router) spend(i *iface, w worth, packets int) bool {
	if !i.LinkQuality {
		return true
	}
	perPacket := i.airtimePerPacket()
	debt := max(i.airtime.fullAt-r.now, 0) + time.Duration(packets)*perPacket
	if w != repair && debt > time.Duration(airtimeBurst-w)*perPacket {
		return false
	}
	i.airtime.fullAt = r.now + min(debt, airtimeBurst*perPacket)
	return true
}

// spendOnAcks is spend for an Acknowledgment Request to all on a link. Among a
// few routers it is always worth it, since their answers spare blind repeats.
func (r *Router) spendOnAcks(i *iface) bool {
	w := polish
	if r.now < i.airtime.acksRepairUntil {
		w = repair
	}
	return !i.isCrowded() || r.spend(i, w, len(i.neighbours))
}

// worth is that of hurrying to agree with n on the state of the link. At the edge
// of a radio's range, neighbours come and go all day and are of no use.
func (n *neighbour) worth() worth {
	if n.multicast.known >= 2 && !n.multicast.isLossy() {
		return news
	}
	return polish
}
