package agent

import (
	"errors"
	"reflect"
	"slices"

	"shinar/agent/internal/routing/lans"
	"shinar/agent/internal/system/ndisc"
	"shinar/kernel"
)

// syncLANs carries the sources' ways out to the LANs' addresses, and so to their hosts.
func (a *agent) syncLANs() {
	before := a.lans.Memory()
	effects := a.lans.Update(a.now(), lans.Inputs{
		Config: a.config, Links: a.kernel.Links(), Interfaces: a.links.Interfaces(), Ways: a.exits.Ways(),
		Assignments: a.homenet.Assignments(), Former: a.homenet.Former(), Netifd: a.netifd,
		Restarting: a.router.Restarting() || !a.homenet.Settled(),
	})
	after := a.lans.Memory()
	heldChanged := !slices.Equal(before.Held, after.Held)
	if heldChanged || !slices.Equal(before.Own, after.Own) {
		a.saveState()
	} else if !reflect.DeepEqual(before, after) {
		a.identity.SaveSoon()
	}
	a.writeAddresses(effects.Writes)

	if a.netifd.Present {
		a.adverts.Yield() // to odhcpd, which advertises the addresses
	} else {
		effects.Packets = append(effects.Packets, a.adverts.Update(a.now(), a.lans.Advertised())...)
	}
	a.sendOnLANs(effects.Packets)
	a.discovery.Need(a.lans.Listening())
	a.bus.ShortenLeases(a.lans.ShortLeases())
	a.events.Deprecations(a.lans.Deprecations())
	if heldChanged {
		a.syncUplinks() // which tells an owner's deprecation from ours
	}
	a.syncHomenet() // which publishes what is lost
}

func (a *agent) writeAddresses(writes []lans.Write) {
	for _, w := range writes {
		var err error
		switch w.Op {
		case lans.Alter:
			err = a.kernel.SetLifetimes(w.Ifindex, w.Prefix, w.Lifetimes)
		case lans.Put:
			err = a.kernel.SetAddress(kernel.AddressRequest{Ifindex: w.Ifindex, Prefix: w.Prefix, Lifetimes: w.Lifetimes, NoDAD: true})
		case lans.Delete:
			err = a.kernel.DeleteAddress(w.Ifindex, w.Prefix)
		}
		if err != nil && !errors.Is(err, kernel.ErrNoAddress) {
			a.failedOnLAN(w.Ifindex, err)
		}
	}
}

func (a *agent) sendOnLANs(packets []ndisc.Packet) {
	for _, p := range packets {
		if !a.links.Link(p.Ifindex).Running {
			continue // the last advertisement of a link that has gone
		}
		a.discovery.Need(true)
		if err := a.discovery.Send(p); err != nil {
			a.failedOnLAN(p.Ifindex, err)
		}
	}
}

func (a *agent) failedOnLAN(ifindex int, err error) {
	if news := a.lans.Failed(a.now(), ifindex, err); news {
		a.log.Warn("cannot tell hosts of their prefixes", "interface", a.links.Name(ifindex), "error", err)
	}
}

// hearOnLAN takes a host's solicitation, or another router's advertisement.
func (a *agent) hearOnLAN(p ndisc.Packet) {
	if ndisc.IsSolicitation(p.Data) {
		a.sendOnLANs(a.adverts.Solicited(a.now(), p))
	} else if advert, err := ndisc.ParseAdvert(p.Data); err == nil {
		a.sendOnLANs(a.lans.Hear(a.now(), p, advert))
	}
}

// leaveLANs undoes all that was done for the hosts.
func (a *agent) leaveLANs() {
	a.sendOnLANs(a.adverts.Update(a.now(), nil))
	a.writeAddresses(a.lans.Undo(a.now(), a.kernel.Links()))
	a.discovery.Need(false)
}
