package agent

import (
	"os"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/routing/homenet"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// syncHomenet follows a change of configuration, links, addresses, ways out or netifd.
func (a *agent) syncHomenet() {
	host, _ := os.Hostname() // may stay empty
	a.homenet.Configure(homenet.System{
		Host: host, Version: a.options.Version, Started: a.started,
		Config: a.config, Links: &a.links, Uplinks: a.exits.Uplinks(), Netifd: a.netifd, Lost: a.lans.Lost,
	})
}

// advanceHomenet lets HNCP run, and carries its news to the other parts.
func (a *agent) advanceHomenet() {
	news := a.homenet.Advance()
	if news.Links {
		a.lans.Touch()
	}
	if news.House {
		a.events.Homenet(a.homenet.Report())
	}
	if a.router.Restarting() {
		return // an inherited route may have the key of a delegated prefix
	}
	for _, prefix := range a.homenet.TakeSinks() {
		key, routed := wire.Plain(prefix), false
		a.router.Lookup(key, func(r protocol.Route) { routed = routed || r.Selected })
		if !routed {
			a.apply(protocol.Change{Key: key, Action: protocol.Remove}, true)
		}
	}
}

func (d daemon) Homenet() (doc report.Homenet, err error) {
	err = d.look(func() { doc = d.a.homenet.Report() })
	return doc, err
}
