package report_test

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
)

func wantItem(t *testing.T, items []report.Attention, kind report.Kind, words string) {
	t.Helper()
	if kind == "" && len(items) == 0 {
		return
	}
	if len(items) != 1 || items[0].Kind != kind ||
		!strings.Contains(items[0].Subject+": "+items[0].Cause+" "+items[0].NextStep, words) {
		t.Errorf("got %+v, want only %q with %q", items, kind, words)
	}
}

func TestDiagnoseLink(t *testing.T) {
	const minute, second = report.Seconds(time.Minute), report.Seconds(time.Second)
	const up, dead = report.InterfaceUp, report.Infinity
	heard := func(age report.Seconds, rxcost, txcost uint16) []report.Neighbour {
		return []report.Neighbour{{Address: addr("fe80::1"), Interface: "eth0", Age: age, RxCost: rxcost, TxCost: txcost}}
	}
	for _, c := range []struct {
		name  string
		link  report.Interface
		peers []report.Neighbour
		kind  report.Kind
		words string
	}{
		{"healthy", report.Interface{State: up, Age: minute}, heard(minute, 96, 96), "", ""},
		{"passive", report.Interface{State: report.InterfacePassive, Age: minute}, nil, "", ""},
		{"just up", report.Interface{State: up, Age: second}, nil, "", ""},
		{"just met", report.Interface{State: up, Age: minute}, heard(second, 96, dead), "", ""},
		{"neighbour leaving", report.Interface{State: up, Age: minute}, heard(minute, dead, dead), "", ""},
		{"address still tentative", report.Interface{State: report.InterfaceNoLinkLocal, Age: second}, nil, "", ""},
		{"no address", report.Interface{State: report.InterfaceNoLinkLocal, Age: minute}, nil, report.KindNoLinkLocal, "dev eth0"},
		{"absent", report.Interface{State: report.InterfaceAbsent}, nil, report.KindNameUnresolved, "ifstatus eth0"},
		{"down", report.Interface{State: report.InterfaceDown}, nil, report.KindLinkDown, "ip link set eth0 up"},
		{"unplugged", report.Interface{State: report.InterfaceNoCarrier}, nil, report.KindLinkDown, "no carrier"},
		{"silent", report.Interface{State: up, Age: minute}, nil, report.KindNothingHeard, "6696"},
		{"one-way", report.Interface{State: up, Age: minute}, heard(minute, 96, dead), report.KindOneWayLink, "fe80::1"},
		{
			"WireGuard peer without an endpoint", report.Interface{State: up, Age: minute, SendError: "destination address required"},
			nil, report.KindSendFailed, "no endpoint",
		},
		{
			"other key", report.Interface{State: up, Age: minute, Rejected: &report.Rejection{From: addr("fe80::1"), Signed: true}},
			nil, report.KindWrongKey, "none of this link's keys",
		},
		{
			"no key", report.Interface{State: up, Age: minute, Rejected: &report.Rejection{From: addr("fe80::1")}},
			nil, report.KindWrongKey, "not signed",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.link.Name, c.link.HelloInterval = "eth0", 4*second
			elsewhere := report.Neighbour{Address: addr("fe80::1"), Interface: "eth1", Age: minute, TxCost: dead}
			wantItem(t, report.Diagnose([]report.Interface{c.link}, append(c.peers, elsewhere), nil), c.kind, c.words)
		})
	}
}

func TestDiagnoseUplink(t *testing.T) {
	diagnose := func(device string, state report.UplinkState) []report.Attention {
		u := report.Uplink{Name: "wan", Device: device, State: state, Checks: []netip.Addr{addr("192.0.2.1"), addr("192.0.2.2")}}
		return report.Diagnose([]report.Interface{{State: report.InterfacePassive}}, nil, []report.Uplink{u})
	}
	wantItem(t, diagnose("eth1", report.UplinkUp), "", "")
	wantItem(t, diagnose("eth1", report.UplinkChecking), "", "")
	wantItem(t, diagnose("eth1", report.UplinkDark), report.KindUplinkDark, "192.0.2.1, 192.0.2.2")
	wantItem(t, diagnose("eth1", report.UplinkDown), report.KindUplinkDown, "eth1")
	wantItem(t, diagnose("", report.UplinkDown), report.KindNameUnresolved, "wan")
	wantItem(t, report.Diagnose(nil, nil, nil), report.KindNoInterfaces, "'interface' section")
}

func TestAdviceFitsTheCause(t *testing.T) {
	refused := func(count int, reason string) []report.Attention {
		return []report.Attention{report.RouteRefused(count, prefix("::/0"), prefix("2001:db8::/48"), reason)}
	}
	wantItem(t, refused(1, "operation not permitted"), report.KindRouteRefused, "CAP_NET_ADMIN")
	wantItem(t, refused(1, "file exists"), report.KindRouteRefused, "kernel_priority")
	wantItem(t, refused(3, "invalid argument"), report.KindRouteRefused,
		"::/0 from 2001:db8::/48: The kernel refused this route and 2 more")
	failed := report.ReloadFailed("f", errors.New("f:1: one\nf:2: two"))
	wantItem(t, []report.Attention{failed}, report.KindReloadFailed, "runs: f:1: one. Mend")
}
