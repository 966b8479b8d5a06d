package lans

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/ndisc"
)

var (
	gatewayB = netip.MustParseAddr("fe80::b")
	advertB  = ndisc.Advert{
		Lifetime: time.Hour, Managed: true,
		Prefixes: []ndisc.Prefix{{Prefix: subnetB, Valid: time.Hour, Preferred: time.Hour}},
		Servers:  []ndisc.Server{{Addr: serverB, Lifetime: time.Hour}},
	}
)

func (r *rig) hear(from, to netip.Addr, advert ndisc.Advert) {
	packet := ndisc.Packet{Ifindex: lanIndex, From: from, To: to, Data: advert.Marshal()}
	r.sent = append(r.sent, r.table.Hear(r.uptime(), packet, advert)...)
}

// takeSent counts the solicitations sent, and returns the advertisements in B's name.
func (r *rig) takeSent() (solicitations int, adverts []ndisc.Advert) {
	r.t.Helper()
	for _, p := range r.sent {
		if ndisc.IsSolicitation(p.Data) {
			solicitations++
			continue
		}
		advert, err := ndisc.ParseAdvert(p.Data)
		if err != nil || p.From != gatewayB || p.To != ndisc.AllNodes {
			r.t.Fatalf("sent %+v: %v", p, err)
		}
		adverts = append(adverts, advert)
	}
	r.sent = nil
	return solicitations, adverts
}

// bereavedRig has just lost the route of B, whose advertisement it has heard.
func bereavedRig(t *testing.T) *rig {
	r := newRig(t, worksA, worksB)
	r.hear(gatewayB, ndisc.AllNodes, advertB)
	r.setWays(worksA, lostB)
	return r
}

func TestASilentGatewayIsSpokenFor(t *testing.T) {
	r := bereavedRig(t)
	r.run(questions * questionInterval)
	solicitations, adverts := r.takeSent()
	if solicitations != questions || len(adverts) != 1 {
		t.Fatalf("%d solicitations, and the advertisements %+v", solicitations, adverts)
	}
	farewell := adverts[0]
	prefixes := []ndisc.Prefix{{Prefix: subnetB, Valid: time.Hour - time.Second}}
	if farewell.Lifetime != 0 || !farewell.Managed || !slices.Equal(farewell.Prefixes, prefixes) {
		t.Errorf("the farewell is %+v", farewell)
	}
	if !slices.Equal(farewell.Servers, []ndisc.Server{{Addr: serverB}}) {
		t.Errorf("the farewell leaves the servers %+v", farewell.Servers)
	}
	r.wantDeprecations("2001:db8:b:1::/64 gateway_dead")
	r.wantLifetimes(assignedB, ownValid, 0)
	if got := r.table.Attention(r.now); len(got) != 1 || got[0].Kind != report.KindSourceLost {
		t.Errorf("attention: %v", got)
	}

	r.run(10 * time.Minute)
	if _, adverts := r.takeSent(); len(adverts) != farewells-1 {
		t.Errorf("%d more farewells", len(adverts))
	}
}

func TestAGatewayThatAnswersSpeaksForItself(t *testing.T) {
	r := bereavedRig(t)
	r.run(questionInterval)
	r.hear(gatewayB, ourLinkLocal, advertB)
	r.run(recheckInterval - time.Second)
	if _, adverts := r.takeSent(); len(adverts) > 0 {
		t.Errorf("sent in its name: %+v", adverts)
	}
	r.wantDeprecations()

	r.run(2 * time.Second) // it dies later
	r.wantDeprecations("2001:db8:b:1::/64 gateway_dead")
}

func TestAWrongFarewellIsTakenBack(t *testing.T) {
	r := bereavedRig(t)
	r.run(time.Minute)
	r.setWays(worksA, worksB)
	r.takeSent()
	r.hear(gatewayB, ourLinkLocal, advertB)
	r.run(time.Minute)
	if _, adverts := r.takeSent(); len(adverts) != 1 || adverts[0].Lifetime != time.Hour {
		t.Errorf("hosts are told %+v, want the gateway's own answer", adverts)
	}
	if _, present := r.addresses[assignedB]; present {
		t.Error("our address in its prefix stays")
	}
	r.wantDeprecations()
}

func TestAnotherSurvivorsFarewellIsNoSignOfLife(t *testing.T) {
	r := bereavedRig(t)
	r.hear(gatewayB, ndisc.AllNodes, ndisc.Advert{Prefixes: []ndisc.Prefix{{Prefix: subnetB, Valid: time.Hour}}})
	r.run(time.Second)
	r.wantDeprecations("2001:db8:b:1::/64 gateway_dead")
}

func TestNoGatewayIsSpokenFor(t *testing.T) {
	tests := map[string]func(*rig){
		"while we have no way either": func(r *rig) { r.setWays(darkA, lostB) },
		"while our own link is down":  func(r *rig) { r.in.Interfaces[0].Running = false },
		"with deprecate off":          func(r *rig) { r.settings().Deprecate = false },
		"once its route is back":      func(r *rig) { r.setWays(worksA, worksB) },
	}
	for name, change := range tests {
		t.Run(name, func(t *testing.T) {
			r := bereavedRig(t)
			change(r)
			r.run(time.Minute)
			if _, adverts := r.takeSent(); len(adverts) > 0 {
				t.Errorf("sent in its name: %+v", adverts)
			}
			r.wantDeprecations()
		})
	}
}

func TestADeadGatewayIsRememberedThroughACrash(t *testing.T) {
	r := bereavedRig(t)
	r.run(time.Minute)
	r.crash()
	r.setWays(worksA)
	r.run(time.Minute)
	r.wantDeprecations("2001:db8:b:1::/64 gateway_dead")

	r.run(twoHours) // no host has an address there any more
	r.wantDeprecations()
}

func TestAFloodOfAdvertisementsIsBounded(t *testing.T) {
	r := newRig(t, worksA, worksB)
	from, subnet := gatewayB, subnetB.Addr().As16()
	for i := range 10_000 {
		if i%100 == 0 {
			from = from.Next()
		}
		subnet[6], subnet[7] = byte(i>>8), byte(i)
		prefix := ndisc.Prefix{Prefix: netip.PrefixFrom(netip.AddrFrom16(subnet), 64), Valid: time.Hour, Preferred: time.Hour}
		r.hear(from, ndisc.AllNodes, ndisc.Advert{Lifetime: time.Hour, Prefixes: []ndisc.Prefix{prefix}})
	}
	if gateways := r.table.Memory().Gateways; len(gateways) != maxGateways || len(gateways[0].Prefixes) != maxPrefixes {
		t.Errorf("%d gateways are remembered: %v", len(gateways), gateways)
	}
}
