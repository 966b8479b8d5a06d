package homenet

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"shinar/internal/testbed"
	"shinar/scripts/internal/house"
	"shinar/scripts/internal/slaac"
)

// The ISPs are at the ends of a row of four routers, whose own links have no prefix.
// The gateways have a plain default route, as most Linux machines do.
func TestRowOfRouters(t *testing.T) {
	t.Parallel()
	for _, subtrees := range []bool{true, false} {
		t.Run(fmt.Sprint("subtrees ", subtrees), func(t *testing.T) {
			t.Parallel()
			nw := testbed.New(t)
			internet := nw.Internet()
			slaac.Serve(t, internet.Node)
			config := strings.Replace(house.Config, "'mesh'\n\toption assign '1'", "'to-*'", 1)
			if !subtrees {
				config += "config general\n\toption ipv6_subtrees 'false'\n"
			}
			var row []*house.Router
			var lans []*testbed.Link
			for i := range 4 {
				r := house.NewRouter(t, nw, fmt.Sprint("r", i))
				r.Daemon.Configure(config)
				if i > 0 {
					nw.Link(row[i-1].Node, r.Node)
				}
				row, lans = append(row, r), append(lans, r.LAN)
			}
			a, b := row[0], row[3]
			a.Prefix, b.Prefix = house.PrefixA, house.PrefixB
			for _, g := range []*house.Router{a, b} {
				g.ISP = internet.ISP("isp-"+g.Name, g.Node, g.Prefix)
				g.Daemon.Configure(config + house.Uplink + "\tlist source '" + g.Prefix + "'\n")
			}
			for _, r := range row {
				r.Daemon.Start()
			}
			eventually(t, func() error { return house.CheckNumbered(lans, allPrefixes...) })
			for _, r := range row {
				eventually(t, func() error { return r.Reaches(a, b) })
			}

			a.Darken()
			for _, r := range row {
				r.Host.Await(testbed.Server6, b.Prefix)
			}
			a.Relight()
			eventually(t, func() error { return b.Reaches(a, b) })

			// Each half of the house goes on by its own ISP.
			row[1].To(row[2].Node).Unplug()
			for i, gateway := range []*house.Router{a, a, b, b} {
				row[i].Host.Await(testbed.Server6, gateway.Prefix)
			}
		})
	}
}

func TestHostOnTheRoutersOwnLinkLeavesADeadGateway(t *testing.T) {
	t.Parallel()
	nw := testbed.New(t)
	h := house.New(t, nw)
	laptop := slaac.NewHost(t, h.Mesh.Join(nw.Host("laptop"), "eth0"))
	h.Start()
	waitOnline(t, h)
	laptop.Await(testbed.Server6, house.PrefixA)
	h.A.PowerOff()
	t.Logf("online again after %v", laptop.Await(testbed.Server6, house.PrefixB))
	h.A.Boot()
	laptop.Await(testbed.Server6, house.PrefixA)
}

func TestMonitorFollowsTheHouse(t *testing.T) {
	t.Parallel()
	h := house.New(t, testbed.New(t))
	h.Inner.Daemon.Start()
	monitor := h.Inner.Start(testbed.Binary(t, testbed.Shinar), "monitor", "-s", h.Inner.Daemon.Socket, "homenet")
	eventually(t, func() error {
		type limit struct {
			Name string
			Used int
		}
		var status struct{ Limits []limit }
		h.Inner.Daemon.JSON(&status, "status")
		if !slices.Contains(status.Limits, limit{"control_clients", 2}) { // with this very question
			return fmt.Errorf("it has not subscribed: %v", status)
		}
		return nil
	})
	h.A.Daemon.Start()
	h.B.Daemon.Start()
	monitor.WaitLog("cellar, shinar")
	monitor.WaitLog("delegated " + house.PrefixA)
	waitOnline(t, h)
	h.A.PowerOff()
	monitor.WaitLog("deprecated, from router")
}
