package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/policy"
	"shinar/uci"
)

// Uplink is a link to an ISP, whose default routes are announced while it works.
type Uplink struct {
	Name    string         // a device or a netifd name, never a pattern
	Checks  []netip.Addr   // echo targets beyond the link
	Sources []netip.Prefix // make a plain default source-specific
	Metric  uint16

	CheckInterval time.Duration // between probes that are answered
}

// Equal reports whether the uplinks are configured alike.
func (u Uplink) Equal(other Uplink) bool {
	return u.Name == other.Name && u.Metric == other.Metric && u.CheckInterval == other.CheckInterval &&
		slices.Equal(u.Checks, other.Checks) && slices.Equal(u.Sources, other.Sources)
}

func (u *Uplink) options() []option {
	return []option{
		ignoreOption(),
		pattern("ifname", u.setName),
		address("check", u.addCheck).list(),
		duration("check_interval", KindSeconds, &u.CheckInterval, 0.1, 60).byDefault("1"),
		prefix("source", u.addSource).list(),
		uint16Option("metric", &u.Metric, 0, 0xfffe).byDefault("0"),
	}
}

func (u *Uplink) setName(p policy.Pattern) error {
	if p.Wild() {
		return errors.New("an uplink is one link, not a pattern; write a section for each")
	}
	u.Name = string(p)
	return nil
}

func (u *Uplink) addCheck(a netip.Addr) error {
	if !a.IsGlobalUnicast() {
		return fmt.Errorf("%s is not an address beyond the link; name a host on the Internet that answers ping", a)
	}
	if !slices.Contains(u.Checks, a) {
		u.Checks = append(u.Checks, a)
	}
	return nil
}

func (u *Uplink) addSource(p netip.Prefix) error {
	if !slices.Contains(u.Sources, p) {
		u.Sources = append(u.Sources, p)
	}
	return nil
}

func (l *loader) addUplink(s *uci.Section) {
	var u Uplink
	l.fill(s, u.options())
	if lookup(s, "ifname") == nil {
		if anonymous(s.Name) {
			l.errorf(s.Line, "the uplink names no link; add option ifname, such as 'wan'")
			return
		}
		u.Name = s.Name
	}
	for _, other := range l.Uplinks {
		if other.Name == u.Name && u.Name != "" {
			l.errorf(s.Line, "another uplink section names %s; merge the two", quote(u.Name))
			return
		}
	}
	l.Uplinks = append(l.Uplinks, u)
}
