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

// Forward turns IPv4 forwarding on for those of the links that have it off by themselves.
func (s *Settings) Forward(links []string) {
	for _, link := range links {
		if own := forwarding(true, link); s.Halt(true, link) == own.dotted() {
			s.set(own, "1")
		}
	}
}

// Repair runs changes that undo someone else's. Restore still goes back to the values from before those.
func (s *Settings) Repair(changes func()) {
	original := maps.Clone(s.original)
	changes()
	s.original = original
}

// Halt returns the name of the variable that keeps a link's packets from being
// forwarded, as sysctl(8) writes it, or "" if none does.
func (s *Settings) Halt(ipv4 bool, link string) string {
	is := func(v variable, want string) bool {
		value, err := s.read(v)
		return err == nil && value == want
	}
	switch own, general := forwarding(ipv4, link), forwarding(ipv4, all); {
	case !is(own, "0"), is(variable{own.family, link, "force_forwarding"}, "1"):
		return ""
	case is(general, "0"):
		return general.dotted()
	default:
		return own.dotted()
	}
}
