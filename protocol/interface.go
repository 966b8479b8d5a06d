package protocol

import (
	"net/netip"
	"slices"
	"time"

	"shinar/protocol/internal/mac"
	"shinar/protocol/internal/store"
	"shinar/protocol/wire"
)

// An iface is an entry of the interface table (RFC 8966 section 3.2.3).
type iface struct {
	Interface
	auth       *mac.Link
	responses  []response
	neighbours []*neighbour

	helloSeqno wire.Seqno
	helloAt    time.Duration
	hastened   bool          // the next Hello is an early one
	helloStep  time.Duration // what it waits for each further neighbour
	helloSent  time.Duration
	greeting   greeting

	airtime  airtime
	askAllAt time.Duration // when to send a wildcard request

	// The entries to be announced, by why.
	urgent    store.Set[entryRef] // at once, and until acknowledged
	asked     store.Set[entryRef] // at once, if only as a retraction
	triggered store.Set[entryRef] // when they have gathered
	periodic  store.Set[entryRef] // as the window allows
	unknown   []wire.Key          // asked for, but not in the table
	triggerAt time.Duration
	churn     ration // of packets that a few changes have to themselves
	dumpAt    time.Duration

	// The entries whose latest urgent Update some neighbour may have missed.
	unacknowledged store.Set[entryRef]
	receipts       []*receipt
	opaque         uint16
	window         window
	run            run

	// The entries announced through an IPv4 address that the link has lost. A neighbour
	// without RFC 9229 ignores their next Update, so a retraction goes before it.
	stranded store.Set[entryRef]
	lostIPv4 netip.Addr

	// Its share of the table.
	routes, filtered, sourcePrefixes int
	turnover                         turnover
}

func (r *Router) findInterface(index int) *iface {
	for _, i := range r.interfaces {
		if i.Index == index {
			return i
		}
	}
	return nil
}

// SetInterface starts Babel on a link, or changes its settings and nothing
// else. On error, all stays as it was.
func (r *Router) SetInterface(now time.Duration, config Interface) error {
	keys, err := config.validate()
	if err != nil {
		return err
	}
	if config.Filter == nil {
		config.Filter = allowAll{}
	}
	r.now = now
	i := r.findInterface(config.Index)
	if i != nil && i.LinkLocal == config.LinkLocal {
		i.auth.Keys = keys
		r.reconfigure(i, config)
		return nil
	}
	// With a new address we are a stranger to our neighbours.
	r.RemoveInterface(now, config.Index)
	i = &iface{
		Interface:  config,
		auth:       mac.NewLink(r.random),
		helloSeqno: r.restart.takeHelloSeqno(config.Index, wire.Seqno(r.random.Uint64())),
		churn:      newRation(now, churnBurst, churnGap),
		window:     newWindow(),
		askAllAt:   Never,
		helloAt:    now,
		helloSent:  neverSent,
		dumpAt:     Never, // the greeting ends in the first
		greeting:   r.newGreeting(),
	}
	i.auth.Keys = keys
	r.interfaces = append(r.interfaces, i)
	return nil
}

// reconfigure acts on each setting of a link that has changed.
func (r *Router) reconfigure(i *iface, config Interface) {
	old := i.Interface
	i.Interface = config
	var (
		newFilter  = config.Filter != old.Filter
		newHello   = config.HelloInterval != old.HelloInterval
		newLegacy  = config.LegacySources != old.LegacySources
		newIPv4    = config.IPv4 != old.IPv4
		newIHUs    = newHello || config.Cost != old.Cost || config.Timestamps != old.Timestamps
		newDumps   = config.UpdateInterval != old.UpdateInterval || config.SplitHorizon != old.SplitHorizon
		newFormats = newLegacy || config.V4ViaV6 != old.V4ViaV6 || config.RFC6126Compatible != old.RFC6126Compatible
	)
	for _, n := range i.neighbours {
		if newFilter {
			r.reprice(n, true)
		}
		if newLegacy || newFilter && r.crowded() { // it offers routes that we did not keep
			r.askForTable(n)
		}
		if newIHUs {
			r.sendIHUSoon(n)
		}
		r.updateCost(n)
	}
	if newHello {
		i.helloAt = r.now // RFC 8966 section 3.4.1
	}
	if newDumps || newIPv4 || newLegacy {
		i.dumpAt = r.now
	}
	if newFilter || newIPv4 || newFormats {
		r.reexport(i, &old)
	}
}

// reexport announces or retracts the entries that the old settings exported
// differently.
func (r *Router) reexport(i *iface, old *Interface) {
	for ref := range r.live.All {
		e := r.entries.At(ref)
		key := r.keyOf(e)
		cost := old.exportCost(key, e.routerID)
		lostIPv4 := old.nextHop(key).Is4() && i.nextHop(key).Is6()
		switch {
		case e.action == Remove:
		case lostIPv4 && cost != wire.Infinity && i.carries(key):
			i.lostIPv4 = old.IPv4
			i.stranded.Add(ref)
			i.urgent.Add(ref)
		case cost != i.exportCost(key, e.routerID):
			i.urgent.Add(ref)
		}
	}
}

// RemoveInterface forgets a link, with its neighbours and their routes.
func (r *Router) RemoveInterface(now time.Duration, index int) {
	i := r.findInterface(index)
	if i == nil {
		return
	}
	r.now = now
	for len(i.neighbours) > 0 {
		r.deleteNeighbour(i.neighbours[0])
	}
	r.interfaces = slices.DeleteFunc(r.interfaces, func(other *iface) bool { return other == i })
}

// Leave tells the neighbours on a link to stop routing through us at once.
// RemoveInterface should follow.
func (r *Router) Leave(now time.Duration, index int, send func(Packet)) {
	i := r.findInterface(index)
	if i == nil {
		return
	}
	r.now, r.out.send = now, send
	for range 2 { // nobody will be here to resend
		r.out.open(i, nil)
		r.out.retractAll()
		r.out.close()
		r.sendHello(i, time.Millisecond)
	}
}

func (i *iface) findNeighbour(addr netip.Addr) *neighbour {
	for _, n := range i.neighbours {
		if n.addr == addr {
			return n
		}
	}
	return nil
}

// forget drops the marks of an entry, whose ref is about to be reused.
func (i *iface) forget(ref entryRef) {
	sets := [...]*store.Set[entryRef]{&i.urgent, &i.asked, &i.triggered, &i.periodic, &i.unacknowledged, &i.stranded}
	for _, set := range sets {
		set.Remove(ref)
	}
}

// packetSize is the most that we may send (RFC 8966 section 4).
func (i *iface) packetSize() int {
	const headers = 40 + 8
	return max(512, min(i.MTU, 65535)-headers)
}
