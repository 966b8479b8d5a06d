package report

import (
	"fmt"
	"net/netip"
)

// Deprecation is a prefix of a LAN that its hosts are told to stop using.
type Deprecation struct {
	Prefix    netip.Prefix `json:"prefix"`
	Interface string       `json:"interface"`
	Source    netip.Prefix `json:"source"` // the source prefix that has lost its way out
	Reason    Loss         `json:"reason"`
	Uplink    string       `json:"uplink,omitzero"` // with LossUplinkFailed
	Router    netip.Addr   `json:"router,omitzero"` // with LossGatewayDead: the one that we speak for
}

// Loss says how a prefix has lost its way out.
type Loss string

const (
	LossUplinkFailed   Loss = "uplink_failed"    // this router's own uplink no longer serves it
	LossNoDefaultRoute Loss = "no_default_route" // no other router announces one for it
	LossGatewayDead    Loss = "gateway_dead"     // the router that advertised it is silent too
	LossGatewaySays    Loss = "gateway_says"     // its Homenet gateway has deprecated it
)

// Why gives the reason in words.
func (d Deprecation) Why() string {
	switch d.Reason {
	case LossUplinkFailed:
		return fmt.Sprintf("uplink %s has no way out for %s", d.Uplink, d.Source)
	case LossGatewayDead:
		return fmt.Sprintf("%s has no default route, and its gateway %s is silent", d.Source, d.Router)
	case LossGatewaySays:
		return fmt.Sprintf("its gateway has deprecated %s", d.Source)
	}
	return fmt.Sprintf("%s has no default route", d.Source)
}

// The kinds of trouble on LANs.
const (
	KindSourceLost  Kind = "source_lost"
	KindHostsUntold Kind = "hosts_untold"
)

// SourceLost is for another router's source prefix, which has been deprecated here.
func SourceLost(d Deprecation) Attention {
	return Attention{KindSourceLost, d.Source.String(),
		"Hosts on " + d.Interface + " are told to use another prefix, since " + d.Why() + ".",
		"Check the router that serves this prefix, its ISP, and the links to it. Hosts move back by themselves."}
}

// HostsUntold is for a link on which an address cannot be set, or an advertisement not sent.
func HostsUntold(iface string, err error) Attention {
	return Attention{KindHostsUntold, iface,
		"Its hosts may not learn which prefixes to use: " + err.Error() + ".",
		"Run shinar with CAP_NET_ADMIN and CAP_NET_RAW, and check that IPv6 is enabled on the link. shinar keeps trying."}
}

// NobodyAdvertises is for a LAN with assigned prefixes on which odhcpd is silent.
func NobodyAdvertises(iface string) Attention {
	return Attention{KindHostsUntold, iface,
		"It is given prefixes, but odhcpd sends no Router Advertisements there.",
		"Give the interface a section in /etc/config/dhcp with option ra 'server'."}
}
