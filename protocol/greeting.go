package protocol

import (
	"time"

	"shinar/protocol/wire"
)

const (
	greetingHellos = 3

	// A link gets greetingBurst greetings at once, then one per greetingGap and
	// crowdGap. That is the limit on full dumps of RFC 8966 section 3.8.1.1.
	greetingBurst = 4
	greetingGap   = time.Second

	// crowdGap is the time allowed for each further router on a link, when
	// they may all have something to say to each other.
	crowdGap = 100 * time.Millisecond
)

// A greeting brings a new neighbour up to date at once, where Hellos alone take
// several intervals: a few early Hellos, which 2-out-of-3 and ETX need, and then
// the whole table.
type greeting struct {
	wanted int // Hellos, for the next greeting
	left   int // Hellos, of the greeting under way
	ration ration

	first      bool // on this link: also ask for every neighbour's table
	retractAll bool // also retract what we announced in a former life
}

// newGreeting returns the greeting of a link that has just come up.
func (r *Router) newGreeting() greeting {
	return greeting{
		wanted: greetingHellos, ration: newRation(r.now, greetingBurst, greetingGap),
		first: true, retractAll: !r.Restarting(),
	}
}

// greet has n sent some Hellos, each with an IHU, and then the table.
func (r *Router) greet(n *neighbour, hellos int) {
	g := &n.iface.greeting
	g.wanted = max(g.wanted, hellos)
	n.ihu.owe(hellos)
}

func (i *iface) crowd() time.Duration { return time.Duration(max(len(i.neighbours)-1, 0)) * crowdGap }

func (g *greeting) deadline() time.Duration {
	if g.wanted == 0 || g.left > 0 {
		return Never
	}
	return g.ration.nextAt
}

func (r *Router) beginGreeting(i *iface) {
	g := &i.greeting
	if r.now < g.deadline() {
		return
	}
	g.left, g.wanted = g.wanted, 0
	g.ration.spend(r.now, i.crowd())
	r.hastenHello(i)
}

// continueGreeting follows each Hello.
func (r *Router) continueGreeting(i *iface) {
	g := &i.greeting
	if g.first {
		// A babeld that was using our earlier process counts us as down from
		// the first Hello of a new sequence until the second.
		r.sendHello(i, i.HelloInterval)
		g.first, g.left = false, max(g.left-1, 1)
		r.out.open(i, nil)
		r.out.RouteRequest(wire.Key{})
		r.out.close()
	}
	switch g.left {
	case 0:
	case 1:
		g.left, i.dumpAt = 0, r.now
	default:
		g.left--
		r.hastenHello(i)
	}
}

// retractFormerLife is repeated until someone is there to hear it. Our first
// IHU comes after it, so nobody can yet be using a route that it withdraws.
func (r *Router) retractFormerLife(i *iface) {
	if g := &i.greeting; g.retractAll {
		g.retractAll = len(i.neighbours) == 0
		r.out.open(i, nil)
		r.out.retractAll()
		r.out.close()
	}
}
