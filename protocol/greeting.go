package protocol

import (
	"time"

	"shinar/protocol/wire"
)

const (
	greetingHellos = 3

	// tablePrice is a wildcard request, and the Hello and the dump that answer it.
	tablePrice = 3

	// A link gets greetingBurst greetings at once, then one per greetingGap, or
	// more in a crowd. That is the limit on full dumps of RFC 8966 section 3.8.1.1.
	greetingBurst = 4
	greetingGap   = time.Second

	// tableDelay lets the table of a neighbour that is greeting us come unasked.
	tableDelay = 50 * time.Millisecond

	// few is the most neighbours that make no crowd.
	few = 2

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

	first      bool // on this link
	retractAll bool // what we announced in a former life
	askAll     bool // for every neighbour's table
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
	if g.left < hellos { // else the greeting under way will do
		g.wanted = max(g.wanted, hellos)
	}
	n.ihu.owe(hellos)
}

// greetStranger greets a new neighbour, as soon as that is worth its price.
func (r *Router) greetStranger(n *neighbour) {
	if n.greeted || n.multicast.known > greetingHellos {
		return
	}
	i, g := n.iface, &n.iface.greeting
	isShared := g.wanted == greetingHellos
	if !isShared && !r.spend(i, n.worth(), greetingHellos+1) {
		return
	}
	n.greeted = true
	switch {
	case i.isCrowded(): // only an IHU with news goes early
		g.wanted = greetingHellos
	case g.left > 0 && len(i.neighbours) == 1: // nobody else waits for the greeting under way
		g.left = greetingHellos
		n.ihu.owe(greetingHellos)
	default:
		r.greet(n, greetingHellos)
	}
}

func (i *iface) isCrowded() bool { return len(i.neighbours) > few }

// crowd is the time that the routers on a link need, if all have something to say.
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
	g.ration.spend(r.now, i.crowd()/4)
	r.hastenHello(i)
}

// continueGreeting follows each Hello.
func (r *Router) continueGreeting(i *iface) {
	g := &i.greeting
	if g.first {
		// A babeld that was using our earlier process counts us as down from
		// the first Hello of a new sequence until the second.
		g.first, g.left, g.askAll = false, max(g.left-1, 1), true
		r.sendHello(i, i.HelloInterval)
	}
	switch g.left {
	case 0:
	case 1:
		g.left, i.dumpAt = 0, r.now
		if i.LinkQuality && i.isCrowded() { // all have greeted at once, and must fall out of step
			i.helloAt = r.now + r.between(0, i.helloAt-r.now)
		}
	default:
		g.left--
		r.hastenHello(i)
	}
}

// writeIntroduction adds what a new link has to say to the packet of a Hello.
// The retraction goes with the first, and again once someone is there to hear it.
// Our first IHU comes after it, so nobody can yet be using a route that it withdraws.
func (r *Router) writeIntroduction(i *iface, isFirstHello bool) {
	g, isHeard := &i.greeting, len(i.neighbours) > 0
	if g.retractAll && (isFirstHello || isHeard) {
		g.retractAll = !isHeard
		r.out.retractAll()
	}
	if g.askAll {
		g.askAll = false
		r.out.RouteRequest(wire.Key{})
	}
}

// askForTable has a wildcard request sent to n, once others in a crowd have had
// time to need one too.
func (r *Router) askForTable(n *neighbour) {
	i := n.iface
	n.owesTable = true
	i.askAllAt = min(i.askAllAt, r.now+tableDelay+r.between(i.crowd()/2, i.crowd()))
}

// sendTableRequest sends one packet, however many neighbours are to be asked.
func (r *Router) sendTableRequest(i *iface) {
	if r.now < i.askAllAt {
		return
	}
	i.askAllAt = Never
	var to *neighbour
	count := 0
	for _, n := range i.neighbours {
		if n.owesTable && !n.hasGreeted(r.now) {
			to = n
			count++
		}
		n.owesTable = false
	}
	if count == 0 {
		return
	}
	if count > 1 {
		to = nil
	}
	r.out.open(i, to)
	r.out.RouteRequest(wire.Key{})
	r.out.close()
}

// hasGreeted reports whether n, just met, has offered routes of its own accord.
func (n *neighbour) hasGreeted(now time.Duration) bool {
	return n.entries.Len() > 0 && now < n.metAt+greetingGap+n.iface.crowd()
}
