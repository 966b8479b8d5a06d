package testbed

import (
	"math/rand/v2"
	"net/netip"

	"shinar/protocol/wire"
)

// OwnScattered gives the node static routes to so many /64 prefixes, which share
// as few octets as those of a real network do. They are the same on each call.
func (n *Node) OwnScattered(count int) {
	n.t.Helper()
	random := rand.New(rand.NewPCG(1, 1))
	routes := make([]Route, count)
	for i := range routes {
		addr := [16]byte{0x3f, 0xff, byte(i >> 8), byte(i), byte(random.Uint32()), byte(random.Uint32()), 0, 1}
		routes[i] = Route{Type: "unreachable", Dst: netip.PrefixFrom(netip.AddrFrom16(addr), 64)}
	}
	n.AddRoutes(routes...)
}

// Forwarded counts the routes with a next hop that the node's daemon has installed.
func (n *Node) Forwarded() (count int) {
	n.t.Helper()
	for _, route := range n.BabelRoutes() {
		if route.Via.IsValid() {
			count++
		}
	}
	return count
}

// Losses returns a count of the times, from now on, that one of the nodes loses a
// route with a next hop: it is deleted, or held as unreachable.
func Losses(nodes ...*Node) (count func() int) {
	var monitors []*Monitor
	var before [][]Route
	for _, n := range nodes {
		monitors, before = append(monitors, n.Monitor()), append(before, n.Routes())
	}
	return func() (total int) {
		for i, m := range monitors {
			total += countLosses(before[i], m.Changes())
		}
		return total
	}
}

func countLosses(before []Route, changes []Change) (count int) {
	forwarding := map[wire.Key]bool{}
	for _, r := range before {
		forwarding[wire.Key{Dst: r.Dst, Src: r.Src}] = r.Via.IsValid()
	}
	for _, c := range changes {
		key := wire.Key{Dst: c.Dst, Src: c.Src}
		deleted, held := c.Deleted && c.Via.IsValid(), !c.Deleted && c.Type == "unreachable"
		if forwarding[key] && (deleted || held) {
			count++
			forwarding[key] = false
		} else if !c.Deleted && c.Via.IsValid() {
			forwarding[key] = true
		}
	}
	return count
}
