package main

import (
	"fmt"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/slaac"
)

// gatewayConfig is that of docs/two-isps.md. It ends in the uplink, which may take more options.
const gatewayConfig = `
config interface
	option ifname 'lan'
	option type 'wired'
	option announce 'true'

config filter
	option type 'redistribute'
	option local 'true'
	option action 'deny'

config uplink
	option ifname 'wan'
	list check '` + testbed.Server6 + `'
`

// A gateway has an ISP, and advertises the ISP's prefix on a LAN as OpenWrt would.
type gateway struct {
	*testbed.Node
	isp    *testbed.ISP
	prefix string
}

// gateway does what netifd would with a lease. The id is one hexadecimal digit.
func (tr *trial) gateway(in *testbed.Internet, lan *testbed.Link, id string) gateway {
	g := gateway{Node: tr.Router(id), prefix: fmt.Sprintf("2001:db8:%s::/48", id)}
	wan := fmt.Sprintf("2001:db8:ff%s::2/128", id)
	g.isp = in.ISP("isp-"+id, g.Node, g.prefix, wan)
	g.DelRoute("::/0")
	g.DelRoute("0.0.0.0/0")
	g.Iface("wan").AddAddr(wan)
	for _, source := range []string{wan, g.prefix} {
		g.AddRoute("::/0 from %s via %v dev wan metric 512", source, g.isp.Iface("line").LinkLocal())
	}
	g.AddRoute("unreachable %s metric 2147483647", g.prefix)
	slaac.Advertise(tr.t, lan.Join(g.Node, "lan").AddAddr(fmt.Sprintf("2001:db8:%s:1::1/64", id)))
	return g
}

func (g gateway) darken()   { g.isp.AddRoute("blackhole ::/1") }
func (g gateway) powerOff() { g.Iface("lan").Unplug() }

// hostOutage puts two gateways and a host on one LAN. The fault befalls the gateway
// whose prefix the host uses, and which is also its default router.
func hostOutage(uplinkOption string, fault func(gateway)) func(*trial) []float64 {
	return func(tr *trial) []float64 {
		in, lan := tr.Internet(), tr.Switch("lan")
		slaac.Serve(tr.t, in.Node)
		host := slaac.NewHost(tr.t, lan.Join(tr.Host("laptop"), "lan"))
		var gateways []gateway
		for _, id := range []string{"a", "b"} {
			g := tr.gateway(in, lan, id)
			testbed.Eventually(tr.t, patience, func() error { return slaac.CheckPreferred(host.Iface, g.prefix, true) })
			g.Shinar(gatewayConfig + uplinkOption)
			gateways = append(gateways, g)
		}
		used, spare := gateways[0], gateways[1]
		// A tie between sources goes to the address that is labelled like the server.
		host.IP("addrlabel add prefix %s label 99", used.prefix)
		host.IP("addrlabel add prefix %s/128 label 99", testbed.Server6)
		time.Sleep(tr.rest)
		host.Await(testbed.Server6, used.prefix)

		fault(used)
		return []float64{host.Await(testbed.Server6, spare.prefix).Seconds()}
	}
}
