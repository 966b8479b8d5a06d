package testbed

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// Settings describe a router in terms that every [Kind] can follow. It
// announces the kernel's static routes, which include those of [Node.Own], and
// nothing else.
type Settings struct {
	Hello      time.Duration // 0 for the daemon's default
	Interfaces []string      // nil for all the node's ends of links
	Wireless   bool          // the type of them all, in place of wired

	// These are lines in the daemon's own syntax: global options, options for each
	// interface, and whole sections that come before the standard filters.
	General, Interface, Extra string
}

// Quick converges in about a second, and bears with a busy machine.
var Quick = Settings{Hello: 500 * time.Millisecond}

// On returns the settings, for the named interfaces alone.
func (s Settings) On(interfaces ...string) Settings {
	s.Interfaces = interfaces
	return s
}

// Speak starts a daemon, and waits until it answers.
func (n *Node) Speak(kind Kind, s Settings) *Daemon {
	n.t.Helper()
	return n.Prepare(kind, n.Config(kind, s)).Start()
}

// complete fills in what the settings leave to the node.
func (n *Node) complete(s Settings) Settings {
	if s.Interfaces == nil {
		for _, i := range n.Ifaces() {
			s.Interfaces = append(s.Interfaces, i.Name)
		}
	}
	return s
}

func (s Settings) linkType() string {
	if s.Wireless {
		return "wireless"
	}
	return "wired"
}

// Config writes the settings as the configuration file of a daemon in this node.
func (n *Node) Config(kind Kind, s Settings) string {
	s = n.complete(s)
	switch kind {
	case Babeld:
		return s.babeld()
	case Bird:
		number := slices.Index(n.nw.Nodes(), n) + 1
		return s.bird(netip.AddrFrom4([4]byte{10, 0, byte(number >> 8), byte(number)}))
	}
	return s.shinar()
}

func (s Settings) shinar() string {
	if s.Hello != 0 {
		s.Interface += fmt.Sprintf("\n\toption hello_interval '%g'", s.Hello.Seconds())
	}
	text := fmt.Sprintf("config general\n\t%s\n", s.General)
	for _, name := range s.Interfaces {
		text += fmt.Sprintf("config interface\n\toption ifname '%s'\n\toption type '%s'\n\t%s\n", name, s.linkType(), s.Interface)
	}
	return text + s.Extra + `
config filter
	option type 'redistribute'
	option local 'true'
	option action 'deny'
config filter
	option type 'redistribute'
	option proto '4'
	option action 'allow'
`
}

func (s Settings) babeld() string {
	if s.Hello != 0 {
		s.Interface += fmt.Sprintf(" hello-interval %g", s.Hello.Seconds())
	}
	text := "link-detect true\n" + s.General + "\n"
	for _, name := range s.Interfaces {
		text += fmt.Sprintf("interface %s type %s %s\n", name, s.linkType(), s.Interface)
	}
	return text + s.Extra + "\nredistribute local deny\nredistribute proto 4 allow\n"
}

func (s Settings) bird(routerID netip.Addr) string {
	if s.Hello != 0 {
		s.Interface += fmt.Sprintf(" hello interval %d ms;", s.Hello.Milliseconds())
	}
	return fmt.Sprintf(`log stderr all;
router id %v;
%s
ipv6 sadr table sadr6;
protocol device {}
protocol kernel { learn; ipv4 { import where krt_source = 4; export where source = RTS_BABEL; }; }
protocol kernel { learn; ipv6 sadr { import where krt_source = 4; export where source = RTS_BABEL; }; }
protocol babel {
	randomize router id yes;
	interface "%s" { type %s; %s };
	ipv4 { import all; export all; };
	ipv6 sadr { import all; export all; };
}
%s`, routerID, s.General, strings.Join(s.Interfaces, `", "`), s.linkType(), s.Interface, s.Extra)
}
