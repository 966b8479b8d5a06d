package lans

import (
	"slices"

	"shinar/agent/internal/routing/adverts"
)

// Advertised returns what the hosts of each link with `assign` should be told.
func (t *Table) Advertised() []adverts.Link {
	var all []adverts.Link
	for _, l := range t.lans {
		if !l.assigned || !l.Running || !l.LinkLocal.IsValid() {
			continue
		}
		link := adverts.Link{
			Index: l.Index, LinkLocal: l.LinkLocal, HardwareAddr: l.HardwareAddr,
			Router: t.sources.anyDefault, Unsure: t.sources.settling, Former: l.former,
		}
		for _, a := range l.assignments {
			prefix := adverts.Prefix{Prefix: a.Prefix, ValidUntil: a.ValidUntil, PreferredUntil: a.PreferredUntil}
			if t.IsDeprecated(l.Name, a.Prefix) {
				prefix.PreferredUntil = 0
			} else {
				link.Servers = appendNew(link.Servers, a.DNS...) // a dark ISP's would only time out
			}
			link.Prefixes = append(link.Prefixes, prefix)
			link.Routes = appendNew(link.Routes, a.Delegated) // RFC 7084 L-3
		}
		all = append(all, link)
	}
	return all
}

func appendNew[T comparable](list []T, items ...T) []T {
	for _, item := range items {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}
