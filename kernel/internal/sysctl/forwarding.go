package sysctl

import "maps"

// forwarding returns the variable that lets packets from a link be forwarded. IPv6
// goes by the general switch alone.
func forwarding(ipv4 bool, link string) variable {
	if ipv4 {
		return variable{"ipv4", link, "forwarding"}
	}
	return variable{"ipv6", all, "forwarding"}
}

// Reapply undoes what others have changed since Apply. Restore is not affected: it
// still goes back to the values from before.
func (s *Settings) Reapply(links []string) {
	original := maps.Clone(s.original)
	s.Apply(links)
	s.original = original
}

// Halt returns the name of the variable that keeps a link's packets from being
// forwarded, as sysctl(8) writes it, or "" if none does.
func (s *Settings) Halt(ipv4 bool, link string) string {
	isOff := func(v variable) bool {
		value, err := s.read(v)
		return err == nil && value == "0"
	}
	switch own, general := forwarding(ipv4, link), forwarding(ipv4, all); {
	case !isOff(own):
		return ""
	case isOff(general):
		return general.dotted()
	default:
		return own.dotted()
	}
}
