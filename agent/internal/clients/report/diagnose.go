package report

import (
	"fmt"
	"strings"
	"time"
)

// A link gets time to come up before it is called faulty.
const (
	// addressGrace covers duplicate address detection.
	addressGrace = Seconds(3 * time.Second)
	// helloGrace is in Hello intervals: an IHU may come with every third Hello.
	helloGrace = 4
)

// Diagnose finds what is wrong with links and uplinks. It gives a fault's cause
// and leaves out its consequences: a link with a wrong key is not also silent.
func Diagnose(interfaces []Interface, neighbours []Neighbour, uplinks []Uplink) []Attention {
	var items []Attention
	if len(interfaces) == 0 {
		items = append(items, Attention{KindNoInterfaces, "configuration",
			"No interface is configured, so shinar talks to no other router.",
			"Add an 'interface' section that names the link to your other routers, then reload."})
	}
	byInterface := make(map[string][]*Neighbour)
	for i := range neighbours {
		n := &neighbours[i]
		byInterface[n.Interface] = append(byInterface[n.Interface], n)
	}
	for i := range interfaces {
		items = append(items, interfaces[i].diagnose(byInterface[interfaces[i].Name])...)
	}
	for i := range uplinks {
		items = append(items, uplinks[i].diagnose()...)
	}
	return items
}

func (i *Interface) diagnose(neighbours []*Neighbour) []Attention {
	item := func(kind Kind, cause, next string) []Attention {
		return []Attention{{kind, i.Name, cause, next}}
	}
	switch i.State {
	case InterfaceUp:
	case InterfaceAbsent:
		return []Attention{NameUnresolved(i.Name)}
	case InterfaceDown:
		return item(KindLinkDown, "The device is switched off.", "Bring it up: 'ip link set "+i.Name+" up'.")
	case InterfaceNoCarrier:
		return item(KindLinkDown, "The device has no carrier.", "Check the cable or the radio, and the other end of the link.")
	case InterfaceNoLinkLocal:
		if i.Age < addressGrace {
			return nil
		}
		return item(KindNoLinkLocal,
			"The device has no usable IPv6 link-local address, which Babel needs even for IPv4.",
			"Enable IPv6 on it, or give it an address that is unique on the link: 'ip address add fe80::1/64 dev "+i.Name+"'.")
	default:
		return nil
	}

	if i.SendError != "" {
		return item(KindSendFailed, "Hellos cannot be sent: "+i.SendError+".", sendAdvice(i.SendError))
	}
	var items []Attention
	grace := helloGrace * i.HelloInterval
	switch r := i.Rejected; {
	case r != nil && r.Signed:
		items = item(KindWrongKey,
			fmt.Sprintf("Packets from %s are dropped: they are signed with none of this link's keys.", r.From),
			"Give both routers a key of the same type and value.")
	case r != nil:
		items = item(KindWrongKey,
			fmt.Sprintf("Packets from %s are dropped: they are not signed, and this link has a key.", r.From),
			"Give that router the key. Until then, accept_bad_signatures lets its packets in.")
	case len(neighbours) == 0 && i.Age >= grace:
		items = item(KindNothingHeard,
			"Hellos go out, but no other router is heard.",
			"Check that one runs Babel on this link, and that the firewall here lets in UDP port 6696 over IPv6.")
	}
	for _, n := range neighbours {
		if n.RxCost != Infinity && n.TxCost == Infinity && n.Age >= grace {
			items = append(items, item(KindOneWayLink,
				fmt.Sprintf("This router hears %s, which does not hear this router.", n.Address),
				"On that router, check that the firewall lets in UDP port 6696, and whether it asks for a key.")...)
		}
	}
	return items
}

// sendAdvice goes by the text of the kernel's error.
func sendAdvice(reason string) string {
	switch {
	case strings.Contains(reason, "destination address required"):
		return "A WireGuard peer has no endpoint: give it one, or have it connect first."
	case strings.Contains(reason, "required key not available"):
		return "Add ff02::1:6/128 and fe80::/64 to the WireGuard peer's allowed IPs."
	case strings.Contains(reason, "not permitted"):
		return "Have the firewall here let out UDP port 6696 over IPv6."
	}
	return "Check that the link carries IPv6 multicast: 'ping ff02::1%DEVICE'."
}

func (u *Uplink) diagnose() []Attention {
	switch {
	case u.State == UplinkDark:
		targets := make([]string, len(u.Checks))
		for i, target := range u.Checks {
			targets[i] = target.String()
		}
		if u.NeverAnswered {
			return []Attention{{KindUplinkDark, u.Name,
				"Echo requests to " + strings.Join(targets, ", ") + " have never been answered, so it is used only as a last resort.",
				"If the Internet works by it, name check targets that answer ping. If not, check the modem and the ISP."}}
		}
		return []Attention{{KindUplinkDark, u.Name,
			"Echo requests to " + strings.Join(targets, ", ") + " go unanswered, so its default routes are withdrawn.",
			"Check the modem and the ISP, and that the targets answer ping. It comes back by itself."}}
	case u.State == UplinkDown && u.Device == "":
		return []Attention{NameUnresolved(u.Name)}
	case u.State == UplinkDown:
		return []Attention{{KindUplinkDown, u.Name,
			"There is no usable default route on " + u.Device + ", so there is nothing to announce.",
			"Check the cable, and that the ISP has given this router an address and a gateway."}}
	}
	return nil
}
