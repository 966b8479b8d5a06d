package report

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"shinar/internal/order"
)

// Packet is the question that an explanation answers. Without a source it is
// one that the router itself sends from an unbound socket.
type Packet struct {
	Destination netip.Addr `json:"destination"`
	Source      netip.Addr `json:"source,omitzero"`
}

// ParsePacket reads two addresses, of which the source may be empty.
func ParsePacket(destination, source string) (p Packet, err error) {
	if destination == "" {
		return p, errors.New("a destination address is needed")
	}
	p.Destination, err = parseAddr(destination)
	if err != nil || source == "" {
		return p, err
	}
	p.Source, err = parseAddr(source)
	if err != nil {
		return p, err
	}
	if p.Destination.Is4() != p.Source.Is4() {
		return p, mixedFamilies(destination, source)
	}
	return p, nil
}

func parseAddr(text string) (netip.Addr, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		addr = addr.WithZone("").Unmap()
		if !addr.IsGlobalUnicast() {
			return netip.Addr{}, fmt.Errorf("%s is never routed: give a unicast address that is neither link-local nor loopback", text)
		}
		return addr, nil
	}
	if _, err := netip.ParsePrefix(text); err == nil {
		return netip.Addr{}, fmt.Errorf("%s is a prefix: give one address in it", text)
	}
	return netip.Addr{}, fmt.Errorf("%q is not an IP address", text)
}

// Evidence is what the daemon and the kernel know about a packet.
type Evidence struct {
	Packet

	// Routes are the learnt routes, the local ones and other owners' whose
	// destination contains the packet's, whatever their source, in any order.
	Routes []Route

	Disambiguation *Disambiguation // the most specific entry that matches, if any
	Kernel         KernelAnswer
	Rule           *Rule // another program's, if one decides
}

// Disambiguation is an entry that shinar adds to the kernel only to make its
// lookups destination-first.
type Disambiguation struct {
	Destination netip.Prefix `json:"destination"`
	Source      netip.Prefix `json:"source"`
	Table       uint32       `json:"table,omitzero"`
	Type        RouteType    `json:"type,omitzero"`
}

// KernelAnswer is the result of the kernel's own route lookup.
type KernelAnswer struct {
	Type      RouteType  `json:"type,omitzero"` // unreachable too when there is no route
	NextHop   netip.Addr `json:"next_hop,omitzero"`
	Interface string     `json:"interface,omitzero"`
	Table     uint32     `json:"table,omitzero"`
	Source    netip.Addr `json:"source,omitzero"` // that it picks for a packet without one
	Shared    bool       `json:"shared,omitzero"` // a local address that is a subnet's broadcast or anycast
	Error     string     `json:"error,omitzero"`  // why it could not be asked
}

// Explanation says where a packet goes and why.
type Explanation struct {
	Packet
	Summary        string          `json:"summary"`
	Winner         *Route          `json:"winner,omitzero"`
	Losers         List[Loser]     `json:"losers"` // the closest first
	Disambiguation *Disambiguation `json:"disambiguation,omitzero"`
	Kernel         KernelAnswer    `json:"kernel"`
	Agrees         bool            `json:"agrees"`        // the kernel does what the winner says
	Rule           *Rule           `json:"rule,omitzero"` // another program's, if one decides
}

// Loser is a route to the destination that the packet does not take.
type Loser struct {
	Route  Route  `json:"route"`
	Reason Reason `json:"reason"`
	Why    string `json:"why"` // the reason, for people
}

// Reason says why a route lost.
type Reason string

const (
	ReasonOtherSource        Reason = "other_source"
	ReasonShorterDestination Reason = "shorter_destination"
	ReasonShorterSource      Reason = "shorter_source"
	ReasonRetracted          Reason = "retracted"
	ReasonUnfeasible         Reason = "unfeasible"
	ReasonRefused            Reason = "refused"
	ReasonOtherTable         Reason = "other_table"
	ReasonAnnouncement       Reason = "announcement"
	ReasonOtherOwner         Reason = "other_owner"
	ReasonMetric             Reason = "metric"
	ReasonNotSelected        Reason = "not_selected"
)

// Explain ranks the routes destination-first (RFC 9079 section 4), and holds
// the kernel's answer against the winner.
func Explain(e Evidence) Explanation {
	routes := e.ranked()
	source := e.Source
	winner := e.winner(routes, source)
	if !source.IsValid() && e.Kernel.Source.IsValid() && !e.Kernel.follows(winner) {
		// The kernel may have picked a source first, and then a route for it.
		source = e.Kernel.Source
		winner = e.winner(routes, source)
	}
	x := Explanation{Packet: e.Packet, Winner: winner, Kernel: e.Kernel, Agrees: e.Kernel.follows(winner), Rule: e.Rule}
	if d := e.Disambiguation; d != nil && (winner == nil || d.Destination.Bits() >= winner.Destination.Bits()) {
		x.Disambiguation = d
	}
	var unrelated []Loser
	for _, r := range routes {
		if r == winner || r.onlyAnnounces(routes) {
			continue
		}
		if reason, why := e.whyLost(r, winner, source); reason == ReasonOtherSource {
			unrelated = append(unrelated, Loser{*r, reason, why})
		} else {
			x.Losers = append(x.Losers, Loser{*r, reason, why})
		}
	}
	x.Losers = append(x.Losers, unrelated...)
	x.Summary = x.summary()
	if x.Rule != nil {
		x.Summary += " That is decided by " + x.Rule.String() + "."
	}
	return x
}

// ranked orders the routes destination-first. Among those for one destination
// and source the kernel has the last word, since it alone compares the metrics
// of different owners.
func (e *Evidence) ranked() []*Route {
	var routes []*Route
	for _, r := range e.Routes {
		if r.Destination.Contains(e.Destination) {
			routes = append(routes, &r)
		}
	}
	order.Sort(routes, func(a, b *Route) int {
		return cmp.Or(
			b.Destination.Bits()-a.Destination.Bits(),
			b.Source.Bits()-a.Source.Bits(),
			a.Source.Compare(b.Source),
			order.TrueFirst(e.Kernel.follows(a), e.Kernel.follows(b)),
			CompareRoutes(a, b),
		)
	})
	return routes
}

func (e *Evidence) winner(ranked []*Route, source netip.Addr) *Route {
	if e.Kernel.Type == TypeLocal {
		return nil // the router's own addresses come before any route
	}
	for _, r := range ranked {
		if r.serves(source) && r.inKernel() && e.consults(r.Table) {
			return r
		}
	}
	return nil
}

func (r *Route) serves(source netip.Addr) bool {
	return r.Source.Bits() <= 0 || r.Source.Contains(source)
}

func (r *Route) inKernel() bool {
	return r.Installed || r.Origin == OriginKernel
}

func (e *Evidence) consults(table uint32) bool {
	const mainTable = 254
	return table == 0 || table == mainTable || table == e.Kernel.Table
}

// onlyAnnounces reports whether r is just one of the kernel's routes over again.
func (r *Route) onlyAnnounces(routes []*Route) bool {
	return r.Origin == OriginLocal && !r.Installed &&
		slices.ContainsFunc(routes, func(k *Route) bool { return k.Origin == OriginKernel && k.sameKey(r) })
}

func (r *Route) sameKey(other *Route) bool {
	return r.Destination == other.Destination && r.Source == other.Source
}

func (e *Evidence) whyLost(r, winner *Route, source netip.Addr) (Reason, string) {
	learnt := r.Origin == OriginLearnt
	switch {
	case !r.serves(source):
		return ReasonOtherSource, "it is for other sources"
	case e.Kernel.Type == TypeLocal:
		return ReasonShorterDestination, "the router's own addresses come first"
	case winner != nil && r.Destination.Bits() < winner.Destination.Bits():
		return ReasonShorterDestination, "its destination prefix is shorter"
	case winner != nil && r.Destination == winner.Destination && r.Source.Bits() < winner.Source.Bits():
		return ReasonShorterSource, "its source prefix is shorter"
	case r.Refusal != "":
		return ReasonRefused, "it was refused: " + r.Refusal
	case learnt && r.Metric >= Infinity:
		return ReasonRetracted, "it is retracted, or its link is dead"
	case !e.consults(r.Table):
		return ReasonOtherTable, fmt.Sprintf("it is in table %d, which did not answer", r.Table)
	case r.Origin == OriginLocal && !r.Installed:
		return ReasonAnnouncement, "it is only announced; the kernel's routes forward"
	case learnt && !r.Feasible && !r.Selected:
		return ReasonUnfeasible, "it is unfeasible: it might form a loop"
	case winner == nil || !r.sameKey(winner):
		return ReasonNotSelected, "it is not in the kernel"
	case r.Origin != winner.Origin:
		return ReasonOtherOwner, "another owner's route for the same prefixes comes first"
	case r.Metric > winner.Metric:
		return ReasonMetric, fmt.Sprintf("its metric is higher than %d", winner.Metric)
	case !learnt:
		return ReasonNotSelected, "the kernel chose another next hop for these prefixes"
	case r.Metric == winner.Metric:
		return ReasonNotSelected, "it is no better than the route in use"
	}
	return ReasonNotSelected, "it has not been better for long enough"
}

// follows reports whether the kernel treats the packet as the route says, or as
// having no route if r is nil.
func (k *KernelAnswer) follows(r *Route) bool {
	switch {
	case k.Error != "":
		return false
	case r == nil:
		return k.Type == TypeUnreachable || k.Type == TypeLocal
	case r.Type == TypeThrow:
		return true // the rules that follow are not ours to judge
	case r.Type != TypeUnicast || k.Type != TypeUnicast:
		return r.Type == k.Type
	case r.Interface == "":
		return true // its next hop is an object of its own, which we do not read
	}
	return r.Interface == k.Interface && r.NextHop.WithZone("") == k.NextHop.WithZone("")
}

func (x *Explanation) summary() string {
	expected := "has no route"
	if w := x.Winner; w != nil {
		expected = fate(w.Type, w.NextHop, w.Interface)
	}
	actual := fate(x.Kernel.Type, x.Kernel.NextHop, x.Kernel.Interface)
	switch {
	case x.Kernel.Error != "":
		return "By the routes, the packet " + expected + ". The kernel could not be asked: " + x.Kernel.Error + "."
	case !x.Agrees:
		return "The kernel disagrees: by the routes the packet " + expected + ", but it " + actual + "."
	case x.Kernel.Shared:
		return "The packet is for this router, among others: " + x.Destination.String() + " is a subnet's shared address."
	case x.Kernel.Type == TypeLocal:
		return "The packet is for this router: " + x.Destination.String() + " is its own address."
	case x.Winner == nil:
		return "The packet has no route."
	}
	return "The packet " + actual + "."
}

func fate(t RouteType, nextHop netip.Addr, iface string) string {
	switch {
	case t == TypeLocal:
		return "is for this router"
	case t != TypeUnicast:
		return "is dropped (" + string(t) + ")"
	case nextHop.IsValid():
		return "goes to " + nextHop.String() + " on " + iface
	case iface == "":
		return "is forwarded"
	}
	return "leaves directly on " + iface
}
