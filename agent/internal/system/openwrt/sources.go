package openwrt

import (
	"net/netip"
	"slices"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/ubus"
)

// sourceEvent is the data of the event shinar.source.
type sourceEvent struct {
	Action report.Action `json:"action"`
	Prefix netip.Prefix  `json:"prefix"`
}

// sources remembers which source prefixes the bus was told have a way out.
type sources struct {
	told []netip.Prefix
}

// announce sends an event for each prefix that has gained or lost its way out.
func (s *sources) announce(conn *ubus.Conn, now []report.Source) error {
	const event = "shinar.source"
	usable := map[netip.Prefix]bool{}
	for _, source := range now {
		if source.Exit == nil {
			continue
		}
		usable[source.Prefix] = true
		if !slices.Contains(s.told, source.Prefix) {
			if err := conn.Send(event, sourceEvent{report.Add, source.Prefix}); err != nil {
				return err
			}
			s.told = append(s.told, source.Prefix)
		}
	}
	for i := len(s.told) - 1; i >= 0; i-- {
		if !usable[s.told[i]] {
			if err := conn.Send(event, sourceEvent{report.Remove, s.told[i]}); err != nil {
				return err
			}
			s.told = slices.Delete(s.told, i, i+1)
		}
	}
	return nil
}
